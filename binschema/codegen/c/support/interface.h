/* What the functions return. */
enum fmt_reason {
    FMT_OK = 0,
    FMT_TRUNCATED,    /* The data, or a field's window, ends too soon. */
    FMT_MISMATCH,     /* A constant, length, checksum or signature is not what it must be. */
    FMT_CONSTRAINT,   /* A constraint of the schema does not hold. */
    FMT_BAD_LENGTH,   /* A length is negative, or does not agree with its content. */
    FMT_OUT_OF_RANGE, /* A value does not fit its field, or an offset or index is outside its subject. */
    FMT_UNDEFINED,    /* An expression divides by zero, or reads a member that is absent. */
    FMT_TOO_LARGE,    /* A number needs over 64 bits, or a size over 32. */
    FMT_NO_ROOM,      /* Encoding: the buffer is too small. */
    FMT_OVERLAP,      /* Encoding: two members contradict each other, or the input lies in the buffer. */
    FMT_NOT_SUPPLIED  /* A value or a check needs a macro that was not defined. */
};

/* Where a call failed, and what it could not check. It is filled in on success too. */
typedef struct {
    size_t offset;             /* From the start of the data. */
    const char *field;         /* "member" in the root, else "struct.member". NULL on success. */
    size_t skipped;            /* How many checks were skipped for want of a macro. */
    const char *first_skipped; /* The field of the first of them, or NULL. */
} fmt_error;

/* Bytes, or text in its stored encoding with no NUL after it. Decoding points into the input. */
typedef struct {
    const uint8_t *data;
    size_t size;
} fmt_bytes;

/* Private: the offsets at which something starts and ends. */
typedef struct {
    size_t start, end;
} fmt_span;

/* Private: where the next element of a decoded array is stored. */
typedef struct {
    const uint8_t *data;
    size_t size, position, end, index;
} fmt_cursor;
