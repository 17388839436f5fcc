/* A layout is measured until it settles, then stored. Where members have offsets of their own, a last pass
   over the finished bytes confirms that none has overwritten another. */
enum fmt_mode { FMT_MEASURE, FMT_STORE, FMT_CONFIRM };

/* The output. The first failure is kept in `status`, and nothing is stored after it. */
typedef struct {
    uint8_t *data;
    size_t size, p;
    fmt_error *error;
    int status;
    enum fmt_mode mode;
    bool is_first; /* Nothing is known yet of what comes later. */
    bool merges;   /* Members overlap here by design, over zeros, and one that is zero yields to the others. */
} fmt_writer;

/* Move past `size` bytes. Gives their address, unless they are only being measured. */
static inline uint8_t *fmt_take(fmt_writer *c, uint64_t size, const char *field)
{
    const size_t start = c->p, room = c->mode == FMT_MEASURE ? (size_t)UINT32_MAX : c->size;
    if (c->status == FMT_OK && (start > room || size > room - start)) {
        c->status = fmt_fail(c->error, c->mode == FMT_MEASURE ? FMT_TOO_LARGE : FMT_BAD_LENGTH, start, field);
    }
    if (c->status != FMT_OK) return NULL;
    c->p += (size_t)size;
    return c->mode == FMT_MEASURE || size == 0 ? NULL : c->data + start;
}

/* Move to an offset. */
static inline void fmt_seek(fmt_writer *c, size_t base, uint64_t offset, const char *field)
{
    c->p = base;
    (void)fmt_take(c, offset, field);
}

static inline void fmt_put_fill(fmt_writer *c, uint8_t fill, uint64_t size, const char *field)
{
    uint8_t *at = fmt_take(c, size, field);
    if (at != NULL && c->mode == FMT_STORE && !(c->merges && fill == 0)) memset(at, fill, (size_t)size);
}

/* Fail if some of the input lies in the buffer, where it could be overwritten before it is read. */
static inline void fmt_require_apart(fmt_writer *c, const uint8_t *data, size_t size, const char *field)
{
    const uintptr_t input = (uintptr_t)data, output = (uintptr_t)c->data;
    if (c->status == FMT_OK && size != 0 && c->size != 0 && (input - output < c->size || output - input < size)) {
        c->status = fmt_fail(c->error, FMT_OVERLAP, c->p, field);
    }
}

/* Bytes, or with no `data` as many of `fill`. */
static inline void fmt_put_bytes(fmt_writer *c, const uint8_t *data, size_t size, uint8_t fill, const char *field)
{
    if (data == NULL) {
        fmt_put_fill(c, fill, size, field);
        return;
    }
    fmt_require_apart(c, data, size, field);
    uint8_t *at = fmt_take(c, size, field);
    if (at == NULL) return;
    if (c->mode == FMT_STORE) {
        memcpy(at, data, size);
    } else if (memcmp(at, data, size) != 0) {
        c->status = fmt_fail(c->error, FMT_OVERLAP, c->p - size, field);
    }
}

/* An integer of `size` bytes. `given` has the bits of its members that are not zero. */
static inline void fmt_put_word(
    fmt_writer *c, uint64_t word, uint64_t given, size_t size, bool big_endian, const char *field)
{
    uint8_t *at = fmt_take(c, size, field);
    for (size_t i = 0; at != NULL && i < size; i++, word >>= 8, given >>= 8) {
        uint8_t *byte = at + (big_endian ? size - 1 - i : i);
        const uint8_t merged = c->merges ? (uint8_t)((*byte & ~given) | (word & given)) : (uint8_t)word;
        if (c->mode == FMT_STORE) {
            *byte = merged;
        } else if (*byte != merged) {
            c->status = fmt_fail(c->error, FMT_OVERLAP, c->p - size, field);
        }
    }
}

static inline void fmt_put(fmt_writer *c, uint64_t value, size_t size, bool big_endian, const char *field)
{
    fmt_put_word(c, value, value != 0 ? UINT64_MAX : 0, size, big_endian, field);
}

/* A number that is filled in later, and so cannot be confirmed. */
static inline void fmt_put_pending(fmt_writer *c, uint64_t value, size_t size, bool big_endian, const char *field)
{
    if (c->mode == FMT_CONFIRM) {
        (void)fmt_take(c, size, field);
    } else {
        fmt_put(c, value, size, big_endian, field);
    }
}

typedef struct {
    uint64_t word, given;
} fmt_bits;

/* Add a bit field, which must not contradict one that it overlaps. */
static inline void fmt_put_bits(
    fmt_writer *c, fmt_bits *bits, uint64_t value, unsigned shift, unsigned width, const char *field)
{
    const uint64_t mask = value == 0 ? 0 : UINT64_MAX >> (64 - width) << shift;
    if (c->status == FMT_OK && c->mode == FMT_STORE && ((bits->word ^ value << shift) & bits->given & mask) != 0) {
        c->status = fmt_fail(c->error, FMT_OVERLAP, c->p, field);
    }
    bits->word |= value << shift & mask;
    bits->given |= mask;
}

/* A number in the shortest LEB128. A signed one is given as two's complement. */
static inline void fmt_put_leb128(fmt_writer *c, uint64_t value, bool is_signed, const char *field)
{
    const uint64_t sign = is_signed && value >> 63 != 0 ? UINT64_MAX : 0;
    bool is_last = false;
    while (!is_last) {
        const uint64_t group = value & 0x7Fu;
        value = value >> 7 | sign << 57;
        is_last = value == sign && (!is_signed || (group & 0x40u) == (sign & 0x40u));
        fmt_put(c, is_last ? group : group | 0x80u, 1, false, field);
    }
}

/* Fill up to a multiple of `multiple` from `base`. */
static inline void fmt_put_alignment(fmt_writer *c, size_t base, size_t multiple, uint8_t fill, const char *field)
{
    fmt_put_fill(c, fill, fmt_padding(c->p - base, multiple), field);
}

/* End the content that began at `start`, which must not hold its terminator. */
static inline void fmt_put_terminator(
    fmt_writer *c, size_t start, const char *mark, size_t size, size_t step, const char *field)
{
    const size_t stop = c->p;
    fmt_put_bytes(c, (const uint8_t *)mark, size, 0, field);
    if (c->status == FMT_OK && c->mode == FMT_STORE && fmt_find(c->data, start, c->p, mark, size, step) != stop) {
        c->status = fmt_fail(c->error, FMT_OUT_OF_RANGE, start, field);
    }
}

/* Fill all of a struct whose members have offsets of their own, so that its gaps are not left as they were. */
static inline void fmt_put_background(fmt_writer *c, fmt_span measured, uint8_t fill, const char *field)
{
    const size_t start = c->p;
    if (c->mode == FMT_STORE) fmt_put_fill(c, fill, measured.end - measured.start, field);
    c->p = start;
}

/* The layout of one struct is given up on if it still changes after so many passes. */
#define FMT_MOST_PASSES 32

/* A copy of the writer that measures from where it stands. */
static inline fmt_writer fmt_trial(const fmt_writer *c, bool is_first)
{
    fmt_writer trial = *c;
    trial.mode = FMT_MEASURE;
    trial.is_first = is_first;
    return trial;
}

/* Overwrite an integer that has been laid out. */
static inline void fmt_store(uint8_t *at, uint64_t value, size_t size, bool big_endian)
{
    for (size_t i = 0; i < size; i++, value >>= 8) at[big_endian ? size - 1 - i : i] = (uint8_t)value;
}

/* Overwrite a byte string that has been laid out. `size` is at most `room`, and `value` may lie in the output. */
static inline void fmt_store_bytes(uint8_t *at, size_t room, const uint8_t *value, size_t size, uint8_t fill)
{
    for (size_t i = 0; i < room; i++) at[i] = i < size ? value[i] : fill;
}
