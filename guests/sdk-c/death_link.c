#include <stdlib.h>

#include "internal.h"

struct link {
    bindery_own_binder_t binder;
    bindery_action_t *action;
    void *data;
};

static table_t links;

static void free_link(struct link *link) {
    bindery_drop(&link->binder);
    free(link);
}

bool bindery_on_death(bindery_context_t *context, bindery_binder_t binder, bindery_action_t *action,
                      void *data, bindery_death_link_t *link, bindery_remote_error_t *error) {
    if (link) {
        *link = (bindery_death_link_t){};
    }
    // Nothing would remove this link before the context's state is freed.
    if (context->is_destroyed) {
        return bindery_error_failed(error, "%s was destroyed", context->name);
    }

    struct link entry = {bindery_share(binder), action, data};
    uint64_t key = bindery__table_insert(&links, context, bindery__copy(&entry, sizeof entry));
    bindery_remote_error_t failure;
    if (!bindery_os_ipc_method_binder_link_to_death(binder, key, error ? error : &failure)) {
        free_link(bindery__table_remove(&links, key));
        if (!error) {
            bindery_error_free(&failure);
        }
        return false;
    }
    if (link) {
        link->key = key;
    }
    return true;
}

void bindery_unlink(bindery_death_link_t link) {
    struct link *entry = bindery__table_remove(&links, link.key);
    if (entry) {
        bindery_os_ipc_method_binder_unlink_to_death(bindery_borrow(entry->binder), link.key);
        free_link(entry);
    }
}

void bindery__unlink_all(const bindery_context_t *context) {
    for (uint64_t key; (key = bindery__table_key_of(&links, context));) {
        bindery_unlink((bindery_death_link_t){key});
    }
}

void exports_bindery_os_events_on_binder_died(uint64_t token) {
    struct link *link = bindery__table_remove(&links, token);
    if (link) {
        link->action(link->data);
        free_link(link);
    }
}
