// What the SDK's files share. Names that reach the linker begin with `bindery__`, to keep clear of
// the author's.

#pragma once

#include <stdarg.h>

#include "bindery.h"

// memory.c: running out of memory ends the process, as it does in the bindings.

/// Gives zeroes, or nullptr for a size of 0.
void *bindery__allocate(size_t size);
void *bindery__resize(void *memory, size_t size);
/// Gives nullptr for a size of 0, since the bindings do not free what is empty.
void *bindery__copy(const void *memory, size_t size);

// text.c

[[gnu::format(printf, 1, 0)]] app_string_t bindery__vformat(const char *format, va_list arguments);
char *bindery__terminate(app_string_t string);

// table.c

/// Values under the keys that the host hands back in callbacks.
typedef struct {
    /// In the order of their keys.
    struct table_entry {
        uint64_t key;
        const bindery_context_t *owner;
        void *value;
    } *entries;
    size_t count;
    size_t capacity;
} table_t;

/// Keys count from 1 and are never reused, so a late callback finds nothing, not a stranger.
uint64_t bindery__table_insert(table_t *table, const bindery_context_t *owner, void *value);
void *bindery__table_get(const table_t *table, uint64_t key);
void *bindery__table_remove(table_t *table, uint64_t key);
/// One of the keys that `owner` has, or 0.
uint64_t bindery__table_key_of(const table_t *table, const bindery_context_t *owner);

// context.c

struct bindery_context {
    bindery_os_manager_own_context_t handle;
    char *name;
    void *state;
    void (*on_release)(void *state);
    /// One until it is destroyed, and one for each object from bindery_self.
    size_t references;
    bool is_activity;
    bool is_finished;
    bool is_destroyed;
    /// The next live service, or the next live activity.
    bindery_context_t *next;
};

/// Takes the handle.
bindery_context_t *bindery__context_new(bindery_os_manager_own_context_t handle, app_string_t name,
                                        size_t state_size, void (*on_release)(void *state));
bindery_os_manager_borrow_context_t bindery__context_handle(const bindery_context_t *context);
/// The link in a list that leads to the first context of this name.
bindery_context_t **bindery__context_find(bindery_context_t **list, app_string_t name);
void bindery__context_destroy(bindery_context_t *context);
void bindery__context_release(bindery_context_t *context);

// What a context ends when it is destroyed.

void bindery__unbind_all(const bindery_context_t *context);
void bindery__cancel_all(const bindery_context_t *context);
void bindery__unlink_all(const bindery_context_t *context);

// intent.c

/// Gives an intent that owns all of its memory. Either argument may be nullptr.
bindery_intent_t bindery__intent_new(const char *service, const bindery_intent_t *fields);

// error.c

/// Moves `refusal` to `error`, or frees it if the caller wants none. Returns false.
bool bindery__refuse(bindery_manager_error_t *refusal, bindery_manager_error_t *error);
