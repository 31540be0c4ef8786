#include <stdio.h>
#include <string.h>

#include "internal.h"

app_string_t bindery_str(const char *text) {
    return (app_string_t){(uint8_t *)text, strlen(text)};
}

app_string_t bindery__vformat(const char *format, va_list arguments) {
    va_list measured;
    va_copy(measured, arguments);
    int length = vsnprintf(nullptr, 0, format, measured);
    va_end(measured);
    // The bindings do not free an empty string, so it must hold no memory.
    if (length <= 0) {
        return (app_string_t){};
    }
    size_t size = (size_t)length + 1;
    char *text = bindery__allocate(size);
    vsnprintf(text, size, format, arguments);
    return (app_string_t){(uint8_t *)text, size - 1};
}

app_string_t bindery_format(const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    app_string_t string = bindery__vformat(format, arguments);
    va_end(arguments);
    return string;
}

bool bindery_equals(app_string_t string, const char *text) {
    return string.len == strlen(text) && (!string.len || !memcmp(string.ptr, text, string.len));
}

char *bindery__terminate(app_string_t string) {
    char *text = bindery__allocate(string.len + 1);
    return string.len ? memcpy(text, string.ptr, string.len) : text;
}
