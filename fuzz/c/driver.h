/* The fixed part of a program that runs generated codecs. It reads requests as words, and answers in lines of JSON.
   Every buffer is allocated at its exact size, so that AddressSanitizer sees any byte beyond it. */
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef FUZZING
#define SAY(...) ((void)snprintf(NULL, 0, __VA_ARGS__))
#else
#define SAY(...) ((void)printf(__VA_ARGS__))
#endif
#define REQUIRE(test) ((test) ? (void)0 : (fprintf(stderr, "not so: %s\n", #test), abort()))

static void **owned;
static size_t owned_count;

/* Memory that lasts until `release`. */
static inline void *allocate(size_t size)
{
    if ((owned_count & (owned_count + 1)) == 0) owned = (void **)realloc(owned, 2 * (owned_count + 1) * sizeof *owned);
    return owned[owned_count++] = malloc(size);
}

static inline void release(void)
{
    while (owned_count > 0) free(owned[--owned_count]);
}

/* Bytes at an odd address, full of junk. */
static inline uint8_t *odd_buffer(size_t size)
{
    return (uint8_t *)memset(allocate(size + 1), 0xA5, size + 1) + 1;
}

static inline uint64_t take_number(void)
{
    uint64_t number;
    REQUIRE(scanf("%" SCNu64, &number) == 1);
    return number;
}

static inline double take_double(void)
{
    const uint64_t bits = take_number();
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* A size, a space, and so many bytes. */
static inline const uint8_t *take_bytes(size_t *size)
{
    uint8_t *data = odd_buffer(*size = (size_t)take_number());
    REQUIRE(getchar() == ' ' && fread(data, 1, *size, stdin) == *size);
    return data;
}

static inline void say_bytes(const uint8_t *data, size_t size)
{
    SAY("\"");
    for (size_t i = 0; i < size; i++) SAY("%02x", data[i]);
    SAY("\"");
}

static inline void say_double(double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    SAY("%" PRIu64, bits);
}

static inline void say_outcome(int reason, size_t offset, const char *field, size_t skipped)
{
    SAY("\"reason\":%d,\"offset\":%zu,\"field\":\"%s\",\"skipped\":%zu", reason, offset, field ? field : "", skipped);
}

/* A digest that the codec leaves to its user is asked of the program at the other end. */
static inline void ask_start(const char *name)
{
    fprintf(stdout, "\n?%s ", name);
}

static inline void ask_update(const uint8_t *data, size_t size)
{
    for (size_t i = 0; i < size; i++) fprintf(stdout, "%02x", data[i]);
}

static inline void ask_final(uint8_t *digest)
{
    size_t size;
    fputs("\n", stdout);
    fflush(stdout);
    const uint8_t *answer = take_bytes(&size);
    memcpy(digest, answer, size);
}

/* The requests for one codec. `args` names the root's arguments, each after a comma. */
#define REQUESTS(p, P, args)                                                                                         \
    static void p##_say_encoded(const p##_t *values)                                                                 \
    {                                                                                                                \
        p##_error error;                                                                                             \
        size_t size = 0, again = 0;                                                                                  \
        uint8_t *buffer = NULL;                                                                                      \
        int reason = p##_encode(values, NULL, 0, &size, &error);                                                     \
        if (reason == P##_NO_ROOM && size <= 1 << 24) {                                                              \
            REQUIRE(p##_encode(values, odd_buffer(size - 1), size - 1, NULL, NULL) == P##_NO_ROOM);                  \
            reason = p##_encode(values, buffer = odd_buffer(size), size, &again, &error);                            \
            REQUIRE(again == size);                                                                                  \
        }                                                                                                            \
        SAY("{");                                                                                                    \
        say_outcome(reason, error.offset, error.field, error.skipped);                                               \
        SAY(",\"data\":");                                                                                           \
        say_bytes(buffer, reason == 0 ? size : 0);                                                                   \
        SAY("}");                                                                                                    \
    }                                                                                                                \
    static void p##_answer_decode(const uint8_t *data, size_t size, const uint64_t *given)                           \
    {                                                                                                                \
        p##_error error;                                                                                             \
        p##_t values;                                                                                                \
        (void)given;                                                                                                 \
        memset(&values, 0xA5, sizeof values);                                                                        \
        const int reason = p##_decode(data, size, &values, &error args);                                             \
        REQUIRE(p##_verify(data, size, NULL args) == reason);                                                        \
        REQUIRE(reason == 0 ? p##_taken(values) <= size : error.field != NULL && error.offset <= size);              \
        SAY("{");                                                                                                    \
        say_outcome(reason, error.offset, error.field, error.skipped);                                               \
        if (reason == 0) {                                                                                           \
            SAY(",\"value\":");                                                                                      \
            say_##p##_t(&values, NULL, &values);                                                                     \
            SAY(",\"encoded\":");                                                                                    \
            p##_say_encoded(&values);                                                                                \
        }                                                                                                            \
        SAY("}");                                                                                                    \
    }                                                                                                                \
    static void p##_answer_encode(void)                                                                              \
    {                                                                                                                \
        p##_t values;                                                                                                \
        p##_init(&values);                                                                                           \
        take_##p##_t(&values);                                                                                       \
        p##_say_encoded(&values);                                                                                    \
    }

typedef struct {
    void (*decode)(const uint8_t *data, size_t size, const uint64_t *given);
    void (*encode)(void);
} codec;

#define MOST_ARGUMENTS 16

static inline int serve(const codec *codecs)
{
    char request;
    while (scanf(" %c", &request) == 1) {
        const codec *chosen = &codecs[take_number()];
        if (request == 'E') {
            chosen->encode();
        } else {
            uint64_t given[MOST_ARGUMENTS];
            size_t size;
            for (size_t i = 0, count = (size_t)take_number(); i < count; i++) given[i] = take_number();
            const uint8_t *data = take_bytes(&size);
            chosen->decode(data, size, given);
        }
        fputs("\n.\n", stdout);
        fflush(stdout);
        release();
    }
    return 0;
}

/* For libFuzzer: the first byte chooses the codec. */
static inline int fuzz_one(const codec *codecs, size_t count, const uint8_t *data, size_t size)
{
    const uint64_t given[MOST_ARGUMENTS] = {0};
    if (size > 0) codecs[data[0] % count].decode(data + 1, size - 1, given);
    release();
    return 0;
}
