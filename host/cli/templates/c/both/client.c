// The client. build/app.h is generated from wit/.

#include <inttypes.h>
#include <stdio.h>

#include "app.h"

enum { CONNECTION = 1, TIMEOUT_MS = 30000 };

static bool print_sum(bindery_os_ipc_borrow_binder_t service) {
    int32_t sum;
    bindery_os_ipc_remote_error_t error;
    if (!example_calc_compute_add(service, 1, 1, &sum, &error)) {
        fprintf(stderr, "cannot add: remote-error %d\n", error.tag);
        bindery_os_ipc_remote_error_free(&error);
        return false;
    }
    printf("add(1, 1) = %" PRId32 "\n", sum);
    // Nothing flushes the buffer later: a component does not exit.
    fflush(stdout);
    return true;
}

static bool run(bindery_os_manager_borrow_context_t context) {
    bindery_os_intents_component_name_t own;
    bindery_os_manager_method_context_name(context, &own);
    bindery_os_intents_intent_t intent = {.component = {true, {.package_name = own.package_name}}};
    app_string_set(&intent.component.val.name, "compute");
    bindery_os_manager_bind_options_t options = {
        .bind_flags = BINDERY_OS_MANAGER_BIND_FLAGS_AUTO_CREATE,
    };

    bindery_os_ipc_own_binder_t service;
    bindery_os_manager_manager_error_t error;
    bool ok = bindery_os_manager_method_context_connect(context, &intent, CONNECTION, &options,
                                                        TIMEOUT_MS, &service, &error);
    bindery_os_intents_component_name_free(&own);
    if (!ok) {
        fprintf(stderr, "cannot connect: manager-error %d\n", error.tag);
        bindery_os_manager_manager_error_free(&error);
        return false;
    }

    ok = print_sum(bindery_os_ipc_borrow_binder(service));
    bindery_os_ipc_binder_drop_own(service);
    return bindery_os_manager_method_context_unbind_service(context, CONNECTION, &error) && ok;
}

void exports_bindery_os_activity_on_create(app_string_t *name,
                                           bindery_os_manager_own_context_t owned,
                                           app_list_string_t *args) {
    bindery_os_manager_borrow_context_t context = bindery_os_manager_borrow_context(owned);
    bindery_os_manager_method_context_finish(context, run(context) ? 0 : 1);

    // An exported function owns its arguments.
    app_string_free(name);
    bindery_os_manager_context_drop_own(owned);
    app_list_string_free(args);
}

void exports_bindery_os_activity_on_destroy(app_string_t *name) {
    app_string_free(name);
}
