#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A toolchain without a C library has no <string.h>. The firmware must then define these three. */
#if defined(__has_include)
#if !__has_include(<string.h>)
#define FMT_NO_STRING_H
#endif
#endif
#ifndef FMT_NO_STRING_H
#include <string.h>
#else
#ifdef __cplusplus
extern "C" {
#endif
void *memcpy(void *to, const void *from, size_t size);
void *memset(void *to, int byte, size_t size);
int memcmp(const void *a, const void *b, size_t size);
#ifdef __cplusplus
}
#endif
#endif
