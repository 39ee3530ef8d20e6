/* Preloaded, it asks `hook` before each write, sync or change of names, SQLite's included. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stddef.h>

/* It returns 0 to go on, an errno to fail with, or -1 to succeed without the call. */
int (*hook)(const char *call, int file, const char *path);

#define WRAP(type, name, parameters, arguments, file, path) \
    type name parameters {                                  \
        int verdict = hook ? hook(#name, file, path) : 0;   \
        if (verdict < 0) return 0;                          \
        if (verdict > 0) return errno = verdict, -1;        \
        static type (*real) parameters;                     \
        if (!real) real = dlsym(RTLD_NEXT, #name);          \
        return real arguments;                              \
    }

WRAP(long, write, (int f, const void *b, size_t n), (f, b, n), f, "")
WRAP(long, pwrite, (int f, const void *b, size_t n, long at), (f, b, n, at), f, "")
WRAP(long, pwrite64, (int f, const void *b, size_t n, long at), (f, b, n, at), f, "")
WRAP(long, sendfile64, (int f, int from, long *at, size_t n), (f, from, at, n), f, "")
WRAP(int, ftruncate, (int f, long n), (f, n), f, "")
WRAP(int, ftruncate64, (int f, long n), (f, n), f, "")
WRAP(int, fsync, (int f), (f), f, "")
WRAP(int, fdatasync, (int f), (f), f, "")
WRAP(int, rename, (const char *a, const char *b), (a, b), -1, b)
WRAP(int, unlink, (const char *a), (a), -1, a)
WRAP(int, mkdir, (const char *a, unsigned mode), (a, mode), -1, a)
