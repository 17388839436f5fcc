/* A bootloader's decision, made on the host: the file stands for a slot of flash. */
#include <stdio.h>

#include "image.h"

static uint8_t slot[256 * 1024];

int main(int argc, char **argv)
{
    FILE *file = argc == 2 ? fopen(argv[1], "rb") : NULL;
    if (file == NULL) {
        fputs("usage: bootloader IMAGE\n", stderr);
        return 2;
    }
    memset(slot, 0xFF, sizeof slot);
    const size_t flashed = fread(slot, 1, sizeof slot, file);
    fclose(file);

    image_t image;
    image_error error;
    if (image_decode(slot, sizeof slot, &image, &error) != IMAGE_OK) {
        printf("rejected: %s at offset %zu\n", error.field, error.offset);
        return 1;
    }
    if (image.board != IMAGE_BOARD_SENSOR) {
        puts("rejected: it is for another board");
        return 1;
    }
    printf("booting version %u: %zu bytes of code, of %zu flashed\n", image.version, image.code.size, flashed);
    return 0;
}
