#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"

static void *checked(void *memory) {
    if (!memory) {
        fputs("out of memory\n", stderr);
        abort();
    }
    return memory;
}

void *bindery__allocate(size_t size) {
    return size ? checked(calloc(1, size)) : nullptr;
}

void *bindery__resize(void *memory, size_t size) {
    return checked(realloc(memory, size));
}

void *bindery__copy(const void *memory, size_t size) {
    return size ? memcpy(checked(malloc(size)), memory, size) : nullptr;
}
