# One schema gives both the packer and the bootloader's parser. With binschema on the path:
#
#     cmake -S demo/bootloader -B /tmp/boot && cmake --build /tmp/boot && ctest --test-dir /tmp/boot
cmake_minimum_required(VERSION 3.20)
project(bootloader C)

find_program(BINSCHEMA binschema REQUIRED)
set(SCHEMA ${CMAKE_CURRENT_SOURCE_DIR}/image.dbn)

add_custom_command(OUTPUT image.h DEPENDS ${SCHEMA} VERBATIM
    COMMAND ${BINSCHEMA} export ${SCHEMA} --to c-codec -o image.h)
add_executable(bootloader bootloader.c image.h)
target_include_directories(bootloader PRIVATE ${CMAKE_CURRENT_BINARY_DIR})

add_executable(app app.c)
add_custom_command(OUTPUT good.img DEPENDS app ${SCHEMA} VERBATIM
    COMMAND ${CMAKE_OBJCOPY} -O binary --only-section=.text $<TARGET_FILE:app> app.bin
    COMMAND ${BINSCHEMA} encode ${SCHEMA} --set version=7 --section code=app.bin -o good.img)
# Some bytes of the code are overwritten, as by a bad write to flash.
add_custom_command(OUTPUT damaged.img DEPENDS good.img VERBATIM
    COMMAND ${CMAKE_COMMAND} -E copy good.img damaged.img
    COMMAND dd if=${SCHEMA} of=damaged.img bs=1 seek=20 count=4 conv=notrunc)
add_custom_target(images ALL DEPENDS good.img damaged.img)

enable_testing()
add_test(NAME accepts_the_packed_image COMMAND bootloader good.img)
set_tests_properties(accepts_the_packed_image PROPERTIES PASS_REGULAR_EXPRESSION "^booting version 7")
add_test(NAME rejects_the_damaged_image COMMAND bootloader damaged.img)
set_tests_properties(rejects_the_damaged_image PROPERTIES PASS_REGULAR_EXPRESSION "^rejected: hash")
