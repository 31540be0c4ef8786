#include <stdio.h>
#include <stdlib.h>

#include "internal.h"

bindery_context_t *bindery__context_new(bindery_os_manager_own_context_t handle, app_string_t name,
                                        size_t state_size, void (*on_release)(void *state)) {
    bindery_context_t *context = bindery__allocate(sizeof *context);
    context->handle = handle;
    context->name = bindery__terminate(name);
    context->state = bindery__allocate(state_size);
    context->on_release = on_release;
    context->references = 1;
    return context;
}

bindery_os_manager_borrow_context_t bindery__context_handle(const bindery_context_t *context) {
    return bindery_os_manager_borrow_context(context->handle);
}

bindery_context_t **bindery__context_find(bindery_context_t **list, app_string_t name) {
    for (; *list; list = &(*list)->next) {
        if (bindery_equals(name, (*list)->name)) {
            return list;
        }
    }
    fprintf(stderr, "%.*s had a callback before its on-create\n", BINDERY_TEXT(name));
    abort();
}

void bindery__context_destroy(bindery_context_t *context) {
    context->is_destroyed = true;
    bindery__unbind_all(context);
    bindery__cancel_all(context);
    bindery__unlink_all(context);
    bindery__context_release(context);
}

void bindery__context_release(bindery_context_t *context) {
    if (--context->references > 0) {
        return;
    }
    if (context->on_release) {
        context->on_release(context->state);
    }
    bindery_os_manager_context_drop_own(context->handle);
    free(context->state);
    free(context->name);
    free(context);
}

bindery_context_t *bindery_application(void) {
    static bindery_context_t *application;
    if (!application) {
        application = bindery__context_new(bindery_os_manager_static_context_application(),
                                           bindery_str(""), 0, nullptr);
    }
    return application;
}

const char *bindery_context_name(const bindery_context_t *context) {
    return context->name;
}

void exports_bindery_os_events_on_application_create(void) {
    // A component never exits, so nothing else would flush its output.
    setvbuf(stdout, nullptr, _IOLBF, 0);
}
