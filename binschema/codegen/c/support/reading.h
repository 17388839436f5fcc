#define FMT_TRY(call) do { const int status = (call); if (status != FMT_OK) return status; } while (0)

/* The data that is being read. Each function keeps `p <= end <= size`, so `end - p` cannot wrap. */
typedef struct {
    const uint8_t *data;
    size_t size;
    fmt_error *error;
    size_t empty_elements;
} fmt_reader;

/* A struct that holds members which others declare. `top` is where the furthest of them ends. */
typedef struct {
    size_t start, end, top;
    size_t tail;    /* When encoding: where the next one goes whose offset is inferred. */
    uint64_t taken; /* When decoding: the sum of their sizes. */
} fmt_region;

static inline int fmt_fail(fmt_error *error, int reason, size_t offset, const char *field)
{
    if (error != NULL) {
        error->offset = offset;
        error->field = field;
    }
    return reason;
}

static inline void fmt_clear(fmt_error *error)
{
    if (error != NULL) {
        error->offset = error->skipped = 0;
        error->field = error->first_skipped = NULL;
    }
}

/* Offsets and sizes take part in expressions as 32-bit numbers, so that every target gives the same verdict. */
static inline bool fmt_is_too_large(size_t size)
{
    return (size >> 16 >> 16) != 0;
}

static inline int fmt_skip(fmt_error *error, size_t offset, const char *field)
{
#ifdef FMT_NO_SKIPPING
    return fmt_fail(error, FMT_NOT_SUPPLIED, offset, field);
#else
    (void)offset;
    if (error != NULL && error->skipped++ == 0) error->first_skipped = field;
    return FMT_OK;
#endif
}

static inline fmt_cursor fmt_cursor_at(const fmt_reader *c, size_t position, size_t end)
{
    const fmt_cursor cursor = {c->data, c->size, position, end, 0};
    return cursor;
}

static inline uint16_t fmt_load_be16(const uint8_t *at)
{
    return (uint16_t)((uint32_t)at[0] << 8 | (uint32_t)at[1]);
}

static inline uint16_t fmt_load_le16(const uint8_t *at)
{
    return (uint16_t)((uint32_t)at[1] << 8 | (uint32_t)at[0]);
}

static inline uint32_t fmt_load_be32(const uint8_t *at)
{
    return (uint32_t)at[0] << 24 | (uint32_t)at[1] << 16 | (uint32_t)at[2] << 8 | (uint32_t)at[3];
}

static inline uint32_t fmt_load_le32(const uint8_t *at)
{
    return (uint32_t)at[3] << 24 | (uint32_t)at[2] << 16 | (uint32_t)at[1] << 8 | (uint32_t)at[0];
}

/* An unsigned integer of up to 8 bytes. */
static inline uint64_t fmt_load(const uint8_t *at, size_t size, bool big_endian)
{
    uint64_t value = 0;
    for (size_t i = 0; i < size; i++) value = value << 8 | (uint64_t)at[big_endian ? i : size - 1 - i];
    return value;
}

/* The offset of the first `mark` that lies a multiple of `step` after `p`, or `end` if there is none. */
static inline size_t fmt_find(const uint8_t *data, size_t p, size_t end, const char *mark, size_t size, size_t step)
{
    for (; end - p >= size && end - p >= step; p += step) {
        if (data[p] == (uint8_t)mark[0] && memcmp(data + p, mark, size) == 0) return p;
    }
    return end;
}

/* Read a LEB128 number, as 64 bits of two's complement if it is signed. */
static inline int fmt_load_leb128(const uint8_t *data, size_t *position, size_t end, bool is_signed, uint64_t *value)
{
    unsigned shift = 0;
    bool ones_beyond = false, zeros_beyond = false;
    *value = 0;
    for (size_t p = *position; p < end; p++) {
        const uint64_t group = data[p] & 0x7Fu;
        if (shift < 64) *value |= group << shift;
        if (shift >= 63) {
            /* A longer form may only repeat the sign. */
            const uint64_t beyond = shift == 63 && !is_signed ? group >> 1 : group;
            ones_beyond = ones_beyond || beyond != 0;
            zeros_beyond = zeros_beyond || beyond != 0x7F;
        }
        if (shift < 64) shift += 7;
        if (data[p] < 0x80) {
            if (ones_beyond && (zeros_beyond || !is_signed)) return FMT_TOO_LARGE;
            if (is_signed && shift < 64 && (group & 0x40) != 0) *value |= UINT64_MAX << shift;
            *position = p + 1;
            return FMT_OK;
        }
    }
    return FMT_TRUNCATED;
}

static inline bool fmt_equal(const uint8_t *a, size_t a_size, const uint8_t *b, size_t b_size)
{
    return a_size == b_size && (a_size == 0 || memcmp(a, b, a_size) == 0);
}

static inline bool fmt_contains(const uint8_t *data, size_t size, const uint8_t *part, size_t part_size)
{
    return part_size == 0 || fmt_find(data, 0, size, (const char *)part, part_size, 1) != size;
}

/* Whether `stored` is `value` followed by nothing but `fill`. */
static inline bool fmt_equal_padded(const uint8_t *stored, size_t room, const uint8_t *value, size_t size, uint8_t fill)
{
    if (size > room) return false;
    for (size_t i = 0; i < room; i++) {
        if (stored[i] != (i < size ? value[i] : fill)) return false;
    }
    return true;
}

/* The next run of bytes from `p` to `end`, as a checksum sees them: those in `holes` read as zeros. */
static inline fmt_bytes fmt_piece(const uint8_t *data, size_t p, size_t end, const fmt_span *holes, size_t count)
{
    static const uint8_t zeros[16] = {0};
    fmt_bytes piece = {data + p, end - p};
    for (size_t i = 0; i < count; i++) {
        if (holes[i].start <= p && p < holes[i].end) {
            const size_t size = (holes[i].end < end ? holes[i].end : end) - p;
            piece.data = zeros;
            piece.size = size < sizeof zeros ? size : sizeof zeros;
            break;
        }
        if (holes[i].start > p && holes[i].start - p < piece.size) piece.size = holes[i].start - p;
    }
    return piece;
}
