// Short names for the generated types that both sides use.

#pragma once

#include "app.h"

#define LANGUAGE "c"

// The arguments of "%.*s" for a string, which has no terminator.
#define TEXT(string) (int)(string).len, (const char *)(string).ptr

typedef bindery_os_ipc_own_binder_t own_binder;
typedef bindery_os_ipc_borrow_binder_t binder;
typedef bindery_os_ipc_remote_error_t remote_error;
typedef bindery_os_intents_intent_t intent;

static inline own_binder new_binder(const char *interface) {
    app_string_t descriptor;
    app_string_set(&descriptor, interface);
    return bindery_os_ipc_constructor_binder(&descriptor, 0);
}
