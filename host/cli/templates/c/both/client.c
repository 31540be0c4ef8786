// The client. sdk/bindery.h says who frees what, and build/app.h is generated from wit/.

#include <inttypes.h>
#include <stdio.h>

#include "sdk/bindery.h"

static void on_create(bindery_context_t *context, void *, int, char **) {
    BINDERY_AUTO_UNBIND bindery_connection_t connection = {};
    BINDERY_AUTO_DROP bindery_own_binder_t service = {};
    bindery_manager_error_t refusal;
    if (!bindery_connect(context, "compute", nullptr, &connection, &service, &refusal)) {
        bindery_fail(context, &refusal);
        return;
    }

    int32_t sum;
    bindery_remote_error_t error;
    if (!example_calc_compute_add(bindery_borrow(service), 1, 1, &sum, &error)) {
        bindery_fail(context, &error);
        return;
    }
    printf("add(1, 1) = %" PRId32 "\n", sum);
    bindery_finish(context, 0);
}

const bindery_activity_t bindery_activity = {.on_create = on_create};
