/* The low `bits` of `value`, read as two's complement. */
static inline int64_t fmt_signed(uint64_t value, unsigned bits)
{
    const uint64_t sign = UINT64_C(1) << (bits - 1);
    return (value & sign) != 0 ? -(int64_t)(~value & (sign - 1)) - 1 : (int64_t)(value & (sign - 1));
}

/* The checked operations return false if the result does not fit. */
static inline bool fmt_add(int64_t a, int64_t b, int64_t *result)
{
    if (b > 0 ? a > INT64_MAX - b : a < INT64_MIN - b) return false;
    *result = a + b;
    return true;
}

static inline bool fmt_subtract(int64_t a, int64_t b, int64_t *result)
{
    if (b > 0 ? a < INT64_MIN + b : a > INT64_MAX + b) return false;
    *result = a - b;
    return true;
}

static inline bool fmt_add_unsigned(uint64_t a, uint64_t b, uint64_t *result)
{
    *result = a + b;
    return *result >= a;
}

static inline bool fmt_multiply_unsigned(uint64_t a, uint64_t b, uint64_t *result)
{
    *result = a * b;
    return b == 0 || a <= UINT64_MAX / b;
}

static inline bool fmt_multiply(int64_t a, int64_t b, int64_t *result)
{
    const bool negative = (a < 0) != (b < 0);
    uint64_t size;
    if (!fmt_multiply_unsigned(a < 0 ? 0 - (uint64_t)a : (uint64_t)a, b < 0 ? 0 - (uint64_t)b : (uint64_t)b, &size)) {
        return false;
    }
    *result = fmt_signed(negative ? 0 - size : size, 64);
    return size <= (uint64_t)INT64_MAX + (negative ? 1u : 0u);
}

/* Division that rounds down. `b` is not 0. */
static inline bool fmt_divide(int64_t a, int64_t b, int64_t *result)
{
    if (a == INT64_MIN && b == -1) return false;
    *result = a / b - (a % b != 0 && (a < 0) != (b < 0) ? 1 : 0);
    return true;
}

/* The remainder that has the sign of `b`, which is not 0. */
static inline int64_t fmt_modulo(int64_t a, int64_t b)
{
    const int64_t rest = b == -1 ? 0 : a % b;
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

/* The bytes from `offset` up to the next multiple. */
static inline size_t fmt_padding(size_t offset, size_t multiple)
{
    return (multiple - offset % multiple) % multiple;
}

/* From binary-coded decimal. False if a digit is over 9. */
static inline bool fmt_from_bcd(uint64_t digits, uint64_t *value)
{
    *value = 0;
    for (uint64_t weight = 1; digits != 0; digits >>= 4, weight *= 10) {
        if ((digits & 15) > 9) return false;
        *value += (digits & 15) * weight;
    }
    return true;
}

static inline uint64_t fmt_to_bcd(uint64_t value)
{
    uint64_t digits = 0;
    for (unsigned shift = 0; shift < 64; shift += 4, value /= 10) digits |= value % 10 << shift;
    return digits;
}

static inline float fmt_from_f32(uint32_t bits)
{
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static inline uint32_t fmt_to_f32(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* This does not compile where a double has 32 bits. */
typedef char fmt_double_bytes[sizeof(double) == 8 ? 8 : -1];

static inline double fmt_from_f64(uint64_t bits)
{
    double value;
    memcpy(&value, &bits, sizeof(fmt_double_bytes));
    return value;
}

static inline uint64_t fmt_to_f64(double value)
{
    uint64_t bits;
    memcpy(&bits, &value, sizeof(fmt_double_bytes));
    return bits;
}

static inline float fmt_from_f16(uint32_t bits)
{
    const uint32_t sign = (bits & 0x8000u) << 16;
    uint32_t exponent = bits >> 10 & 0x1Fu, fraction = bits & 0x3FFu;
    if (exponent == 0x1F) return fmt_from_f32(sign | 0x7F800000u | fraction << 13);
    if (exponent != 0) return fmt_from_f32(sign | (exponent + 112) << 23 | fraction << 13);
    if (fraction == 0) return fmt_from_f32(sign);
    for (exponent = 113; fraction < 0x400; exponent--) fraction <<= 1;
    return fmt_from_f32(sign | exponent << 23 | (fraction & 0x3FFu) << 13);
}

/* The nearest half-precision number, ties to even; over 0xFFFF if the value is too large. */
static inline uint32_t fmt_to_f16(float value)
{
    const uint32_t bits = fmt_to_f32(value), sign = bits >> 16 & 0x8000u, exponent = bits >> 23 & 0xFFu;
    const uint32_t fraction = bits & 0x7FFFFFu;
    if (exponent == 0xFF) return sign | 0x7C00u | fraction >> 13 | (fraction != 0 && fraction < 0x2000 ? 0x200u : 0u);
    if (exponent < 102) return sign;
    const uint32_t shift = exponent > 112 ? 13 : 126 - exponent, half = UINT32_C(1) << (shift - 1);
    const uint32_t exact = exponent > 112 ? (exponent - 112) << 23 | fraction : 0x800000u | fraction;
    const uint32_t rounded = (exact + half - 1 + (exact >> shift & 1u)) >> shift;
    return rounded < 0x7C00 ? sign | rounded : 0x10000u;
}

/* The value of an ASCII digit or letter. Any other byte gives more than 15. */
static inline unsigned fmt_digit(uint8_t byte)
{
    const unsigned letter = byte | 0x20u;
    return byte >= 0x30 && byte <= 0x39 ? byte - 0x30u : letter >= 0x61 ? letter - 0x57 : 16;
}

/* ASCII digits, with any spaces or NULs around them. False if there is anything else. */
static inline bool fmt_from_digits(const uint8_t *at, size_t size, unsigned radix, uint64_t *value)
{
    while (size > 0 && (at[size - 1] == 0x20 || at[size - 1] == 0)) size--;
    for (; size > 0 && (*at == 0x20 || *at == 0); at++) size--;
    for (*value = 0; size > 0; at++, size--) {
        const unsigned digit = fmt_digit(*at);
        if (digit >= radix) return false;
        *value = *value * radix + digit;
    }
    return true;
}

/* Zero-padded ASCII digits, in upper case. */
static inline void fmt_to_digits(uint8_t *at, size_t size, unsigned radix, uint64_t value)
{
    for (; size > 0; value /= radix) at[--size] = (uint8_t)(value % radix + (value % radix < 10 ? 0x30 : 0x37));
}

/* The nearest integer, ties to even. False if that is not exact in a double. */
static inline bool fmt_round(double value, int64_t *result)
{
    if (!(value > -9e15 && value < 9e15)) return false;
    *result = (int64_t)value;
    const double rest = value < 0 ? (double)*result - value : value - (double)*result;
    if (rest > 0.5 || (rest >= 0.5 && *result % 2 != 0)) *result += value < 0 ? -1 : 1;
    return true;
}
