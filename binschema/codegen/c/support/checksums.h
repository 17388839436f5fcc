static inline uint32_t fmt_sum_bytes(uint32_t sum, const uint8_t *data, size_t size)
{
    for (size_t i = 0; i < size; i++) sum += data[i];
    return sum;
}

static inline uint32_t fmt_xor_bytes(uint32_t sum, const uint8_t *data, size_t size)
{
    for (size_t i = 0; i < size; i++) sum ^= data[i];
    return sum;
}

/* The two running sums of Adler and Fletcher, in the halves of `sums`. */
static inline uint32_t fmt_running_sums(uint32_t sums, const uint8_t *data, size_t size, uint32_t modulus)
{
    uint32_t low = sums & 0xFFFFu, high = sums >> 16;
    for (size_t i = 0; i < size; i++) {
        low += data[i];
        if (low >= modulus) low -= modulus;
        high += low;
        if (high >= modulus) high -= modulus;
    }
    return high << 16 | low;
}

/* The ones' complement sum of RFC 1071. Bit 16 of `state` says that half of a word has been read. */
static inline uint32_t fmt_internet_sum(uint32_t state, const uint8_t *data, size_t size)
{
    uint32_t sum = state & 0xFFFFu, odd = state >> 16;
    for (size_t i = 0; i < size; i++, odd ^= 1u) {
        sum += odd != 0 ? (uint32_t)data[i] : (uint32_t)data[i] << 8;
        sum = (sum & 0xFFFFu) + (sum >> 16);
    }
    return odd << 16 | sum;
}

static inline uint64_t fmt_reflect(uint64_t value, unsigned bits)
{
    uint64_t result = 0;
    for (unsigned i = 0; i < bits; i++, value >>= 1) result = result << 1 | (value & 1u);
    return result;
}

typedef struct {
    uint32_t crc;
    unsigned shift;
} fmt_stm32_state;

/* CRC-32/MPEG-2 over little-endian words, as the CRC unit of an STM32 computes it. */
static inline void fmt_stm32_update(fmt_stm32_state *state, const uint8_t *data, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        state->crc ^= (uint32_t)data[i] << state->shift;
        state->shift = (state->shift + 8) % 32;
        for (unsigned bit = 0; state->shift == 0 && bit < 32; bit++) {
            state->crc = state->crc << 1 ^ (state->crc >> 31 != 0 ? 0x04C11DB7u : 0u);
        }
    }
}

typedef struct {
    uint32_t hash[8];
    uint64_t size;
    uint8_t block[64];
} fmt_sha256_state;

static inline uint32_t fmt_rotate(uint32_t word, unsigned by)
{
    return word >> by | word << (32 - by);
}

/* One block of SHA-256, from FIPS 180-4. */
static inline void fmt_sha256_block(uint32_t hash[8], const uint8_t *block)
{
    static const uint32_t constants[64] = {
        0x428A2F98u, 0x71374491u, 0xB5C0FBCFu, 0xE9B5DBA5u, 0x3956C25Bu, 0x59F111F1u, 0x923F82A4u, 0xAB1C5ED5u,
        0xD807AA98u, 0x12835B01u, 0x243185BEu, 0x550C7DC3u, 0x72BE5D74u, 0x80DEB1FEu, 0x9BDC06A7u, 0xC19BF174u,
        0xE49B69C1u, 0xEFBE4786u, 0x0FC19DC6u, 0x240CA1CCu, 0x2DE92C6Fu, 0x4A7484AAu, 0x5CB0A9DCu, 0x76F988DAu,
        0x983E5152u, 0xA831C66Du, 0xB00327C8u, 0xBF597FC7u, 0xC6E00BF3u, 0xD5A79147u, 0x06CA6351u, 0x14292967u,
        0x27B70A85u, 0x2E1B2138u, 0x4D2C6DFCu, 0x53380D13u, 0x650A7354u, 0x766A0ABBu, 0x81C2C92Eu, 0x92722C85u,
        0xA2BFE8A1u, 0xA81A664Bu, 0xC24B8B70u, 0xC76C51A3u, 0xD192E819u, 0xD6990624u, 0xF40E3585u, 0x106AA070u,
        0x19A4C116u, 0x1E376C08u, 0x2748774Cu, 0x34B0BCB5u, 0x391C0CB3u, 0x4ED8AA4Au, 0x5B9CCA4Fu, 0x682E6FF3u,
        0x748F82EEu, 0x78A5636Fu, 0x84C87814u, 0x8CC70208u, 0x90BEFFFAu, 0xA4506CEBu, 0xBEF9A3F7u, 0xC67178F2u,
    };
    uint32_t w[16];
    uint32_t a = hash[0], b = hash[1], c = hash[2], d = hash[3], e = hash[4], f = hash[5], g = hash[6], h = hash[7];
    for (size_t i = 0; i < 64; i++) {
        if (i < 16) {
            w[i] = fmt_load_be32(block + 4 * i);
        } else {
            const uint32_t x = w[(i + 1) % 16], y = w[(i + 14) % 16];
            w[i % 16] += (fmt_rotate(x, 7) ^ fmt_rotate(x, 18) ^ x >> 3) + w[(i + 9) % 16];
            w[i % 16] += fmt_rotate(y, 17) ^ fmt_rotate(y, 19) ^ y >> 10;
        }
        const uint32_t choice = (e & f) ^ (~e & g), majority = (a & b) ^ (a & c) ^ (b & c);
        const uint32_t first = h + (fmt_rotate(e, 6) ^ fmt_rotate(e, 11) ^ fmt_rotate(e, 25)) + choice
                               + constants[i] + w[i % 16];
        const uint32_t second = (fmt_rotate(a, 2) ^ fmt_rotate(a, 13) ^ fmt_rotate(a, 22)) + majority;
        h = g; g = f; f = e; e = d + first;
        d = c; c = b; b = a; a = first + second;
    }
    hash[0] += a; hash[1] += b; hash[2] += c; hash[3] += d;
    hash[4] += e; hash[5] += f; hash[6] += g; hash[7] += h;
}

static inline void fmt_sha256_init(fmt_sha256_state *state)
{
    static const uint32_t first[8] = {
        0x6A09E667u, 0xBB67AE85u, 0x3C6EF372u, 0xA54FF53Au, 0x510E527Fu, 0x9B05688Cu, 0x1F83D9ABu, 0x5BE0CD19u,
    };
    memcpy(state->hash, first, sizeof first);
    state->size = 0;
}

static inline void fmt_sha256_update(fmt_sha256_state *state, const uint8_t *data, size_t size)
{
    while (size > 0) {
        const size_t used = (size_t)(state->size % 64), taken = size < 64 - used ? size : 64 - used;
        memcpy(state->block + used, data, taken);
        if (used + taken == 64) fmt_sha256_block(state->hash, state->block);
        state->size += taken;
        data += taken;
        size -= taken;
    }
}

static inline void fmt_sha256_final(fmt_sha256_state *state, uint8_t *digest)
{
    uint64_t bits = state->size * 8;
    uint8_t byte = 0x80;
    do {
        fmt_sha256_update(state, &byte, 1);
        byte = 0;
    } while (state->size % 64 != 56);
    for (size_t i = 0; i < 8; i++, bits <<= 8) {
        byte = (uint8_t)(bits >> 56);
        fmt_sha256_update(state, &byte, 1);
    }
    for (size_t i = 0; i < 32; i++) digest[i] = (uint8_t)(state->hash[i / 4] >> (24 - i % 4 * 8));
}
