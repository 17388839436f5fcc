/* Times the generated decoder of schemas/tlvs.dbn against one written by hand. Both see that all of the data is
   valid before they give out any of it. Prints each function's name, its least time and its result. */
#include <stdio.h>
#include <time.h>

#include "tlvs.h"

#define NOINLINE __attribute__((noinline))

static NOINLINE uint64_t generated_verify(const uint8_t *data, size_t size)
{
    tlvs_error error;
    return tlvs_verify(data, size, &error) == TLVS_OK ? 1 : error.offset;
}

static NOINLINE uint64_t generated_read(const uint8_t *data, size_t size)
{
    tlvs_t tlvs;
    tlvs_tlv_t item;
    uint64_t total = 0;
    if (tlvs_decode(data, size, &tlvs, NULL) != TLVS_OK) return 0;
    for (tlvs_items_t rest = tlvs.items; tlvs_items_next(&rest, &item);) {
        total += item.tag + item.value.size + (size_t)(item.value.data - data);
    }
    return total;
}

static uint32_t count_of(const uint8_t *data)
{
    return (uint32_t)data[0] | (uint32_t)data[1] << 8 | (uint32_t)data[2] << 16 | (uint32_t)data[3] << 24;
}

static NOINLINE uint64_t by_hand_verify(const uint8_t *data, size_t size)
{
    if (size < 4) return 0;
    size_t p = 4;
    for (uint32_t count = count_of(data); count > 0; count--) {
        if (size - p < 3) return 0;
        const size_t length = (size_t)data[p + 1] | (size_t)data[p + 2] << 8;
        p += 3;
        if (size - p < length) return 0;
        p += length;
    }
    return 1;
}

static NOINLINE uint64_t by_hand_read(const uint8_t *data, size_t size)
{
    uint64_t total = 0;
    if (by_hand_verify(data, size) != 1) return 0;
    size_t p = 4;
    for (uint32_t count = count_of(data); count > 0; count--) {
        const size_t length = (size_t)data[p + 1] | (size_t)data[p + 2] << 8;
        total += data[p] + length + p + 3;
        p += 3 + length;
    }
    return total;
}

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

int main(int argc, char **argv)
{
    static uint8_t data[1 << 20];
    static const char *names[] = {"generated_verify", "by_hand_verify", "generated_read", "by_hand_read"};
    uint64_t (*volatile functions[])(const uint8_t *, size_t) = {
        generated_verify, by_hand_verify, generated_read, by_hand_read};
    double least[] = {1, 1, 1, 1};
    uint64_t results[4];
    FILE *file = argc == 2 ? fopen(argv[1], "rb") : NULL;
    if (file == NULL) return 2;
    const size_t size = fread(data, 1, sizeof data, file);
    /* They take turns, so that a busy spell slows them alike. */
    for (int round = 0; round < 4 * 100; round++) {
        const int which = round % 4;
        const double start = now();
        for (int i = 0; i < 20; i++) results[which] = functions[which](data, size);
        const double time = (now() - start) / 20;
        if (time < least[which]) least[which] = time;
    }
    for (int i = 0; i < 4; i++) printf("%s %.9f %llu\n", names[i], least[i], (unsigned long long)results[i]);
    return 0;
}
