#include <stdio.h>
#include <stdlib.h>

#include "internal.h"

// `on-destroy` gives only a name, which several launches may have. It comes in the order of
// finishing, so those that have finished are kept first, in that order.
static bindery_context_t *launches;

void bindery_finish(bindery_context_t *context, uint8_t exit_code) {
    if (context->is_finished) {
        return;
    }
    // If this is not an activity, the host ends the process and says why.
    bindery_os_manager_method_context_finish(bindery__context_handle(context), exit_code);

    bindery_context_t **unfinished = &launches;
    while ((*unfinished)->is_finished) {
        unfinished = &(*unfinished)->next;
    }
    bindery_context_t **link = unfinished;
    while (*link != context) {
        link = &(*link)->next;
    }
    *link = context->next;
    context->next = *unfinished;
    *unfinished = context;
    context->is_finished = true;
}

static void create(bindery_context_t *context, app_list_string_t args) {
    size_t count = args.len + 1;
    char **words = (char **)bindery__allocate((count + 1) * sizeof *words);
    words[0] = bindery__terminate(bindery_str(context->name));
    for (size_t i = 1; i < count; i++) {
        words[i] = bindery__terminate(args.ptr[i - 1]);
    }

    // The author may change `argv`, as `getopt` does.
    char **argv = (char **)bindery__copy((void *)words, (count + 1) * sizeof *words);
    bindery_activity.on_create(context, context->state, (int)count, argv);
    free((void *)argv);

    for (size_t i = 0; i < count; i++) {
        free(words[i]);
    }
    free((void *)words);
}

void exports_bindery_os_activity_on_create(app_string_t *name,
                                           bindery_os_manager_own_context_t handle,
                                           app_list_string_t *args) {
    bindery_context_t *context = bindery__context_new(handle, *name, bindery_activity.state_size,
                                                      bindery_activity.on_release);
    context->is_activity = true;
    bindery_context_t **end = &launches;
    while (*end) {
        end = &(*end)->next;
    }
    *end = context;

    if (bindery_activity.on_create) {
        create(context, *args);
    } else {
        fprintf(stderr, "%s: define `bindery_activity`, with an `on_create`\n", context->name);
        bindery_finish(context, 1);
    }
    app_list_string_free(args);
    app_string_free(name);
}

void exports_bindery_os_activity_on_destroy(app_string_t *name) {
    bindery_context_t **link = bindery__context_find(&launches, *name);
    bindery_context_t *context = *link;
    *link = context->next;
    app_string_free(name);

    // An update or a shutdown destroys an activity that has not finished.
    context->is_finished = true;
    if (bindery_activity.on_destroy) {
        bindery_activity.on_destroy(context, context->state);
    }
    bindery__context_destroy(context);
}
