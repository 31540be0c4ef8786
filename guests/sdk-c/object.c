#include <stdlib.h>
#include <string.h>

#include "internal.h"

struct object {
    char *interface;
    void *state;
    void (*release)(void *state);
    /// Whose state it is, for an object from bindery_self.
    bindery_context_t *context;
};

static table_t objects;

bindery_binder_t bindery_borrow(bindery_own_binder_t binder) {
    return bindery_os_ipc_borrow_binder(binder);
}

bindery_own_binder_t bindery_share(bindery_binder_t binder) {
    return bindery_os_ipc_method_binder_share(binder);
}

void bindery_drop(bindery_own_binder_t *binder) {
    // The Component Model never gives out the handle 0.
    if (binder->__handle != 0) {
        bindery_os_ipc_binder_drop_own(*binder);
        *binder = (bindery_own_binder_t){};
    }
}

static bindery_own_binder_t make(const char *interface, struct object object) {
    app_string_t descriptor = bindery_str(interface);
    object.interface = bindery__terminate(descriptor);
    uint64_t cookie =
        bindery__table_insert(&objects, nullptr, bindery__copy(&object, sizeof object));
    return bindery_os_ipc_constructor_binder(&descriptor, cookie);
}

bindery_own_binder_t bindery_object(const char *interface, void *state,
                                    void (*release)(void *state)) {
    return make(interface, (struct object){.state = state, .release = release});
}

bindery_own_binder_t bindery_self(bindery_context_t *context, const char *interface) {
    context->references++;
    return make(interface, (struct object){.state = context->state, .context = context});
}

static struct object *object_of(bindery_binder_t binder) {
    uint64_t cookie;
    bool is_ours = bindery_os_ipc_method_binder_cookie(binder, &cookie);
    return is_ours ? bindery__table_get(&objects, cookie) : nullptr;
}

void *bindery_state(bindery_binder_t target) {
    struct object *object = object_of(target);
    return object ? object->state : nullptr;
}

void *bindery_try_state(bindery_binder_t binder, const char *interface) {
    struct object *object = object_of(binder);
    return object && strcmp(object->interface, interface) == 0 ? object->state : nullptr;
}

bool bindery_caller_has_permission(const char *permission) {
    return bindery_os_ipc_caller_has_permission(BINDERY_STR(permission));
}

void exports_bindery_os_events_on_binder_released(uint64_t cookie) {
    struct object *object = bindery__table_remove(&objects, cookie);
    if (!object) {
        return;
    }
    if (object->context) {
        bindery__context_release(object->context);
    } else if (object->release) {
        object->release(object->state);
    }
    free(object->interface);
    free(object);
}
