// A counter, which prints what the transcripts cannot otherwise see of it.

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "counter.h"

static void print_intent(const bindery_intent_t *intent) {
    if (intent->action.is_some) {
        printf("action %.*s\n", BINDERY_TEXT(intent->action.val));
    }
    const bindery_extra_t *word = bindery_extra(intent, "word");
    if (word) {
        printf("word %.*s\n", BINDERY_TEXT(word->val.text));
    }
}

static bindery_own_binder_t on_bind(bindery_context_t *context, void *,
                                    const bindery_intent_t *intent) {
    print_intent(intent);
    return bindery_extra(intent, "null") ? (bindery_own_binder_t){}
                                         : bindery_self(context, COUNTER);
}

static bindery_start_mode_t on_start_command(bindery_context_t *context, void *,
                                             const bindery_start_t *start) {
    printf("start %" PRIu32 "%s\n", start->id, start->redelivery ? " again" : "");
    print_intent(start->intent);
    if (bindery_extra(start->intent, "stop")) {
        bindery_stop_self(context, start->id);
    }
    return BINDERY_REDELIVER_INTENT;
}

static void on_release(void *state) {
    printf("service released at %" PRIu32 "\n", ((struct counter *)state)->count);
}

const bindery_service_t bindery_service = {
    .state_size = sizeof(struct counter),
    .on_bind = on_bind,
    .on_start_command = on_start_command,
    .on_release = on_release,
};

bool exports_test_sdk_counter_next(bindery_binder_t target, uint32_t *count,
                                   bindery_remote_error_t *) {
    struct counter *counter = bindery_state(target);
    bindery_unbind(counter->connection);
    *count = ++counter->count;
    return true;
}

static void release_fork(void *state) {
    struct counter *counter = state;
    if (counter->count > 0) {
        printf("fork released at %" PRIu32 "\n", counter->count);
    }
    free(counter);
}

bool exports_test_sdk_counter_fork(bindery_binder_t, bindery_own_binder_t *fork,
                                   bindery_remote_error_t *) {
    *fork = bindery_object(COUNTER, calloc(1, sizeof(struct counter)), release_fork);
    return true;
}

bool exports_test_sdk_counter_call_back(bindery_binder_t target, bindery_binder_t other,
                                        uint32_t *count, bindery_remote_error_t *error) {
    if (!bindery_try_state(target, COUNTER) || bindery_try_state(target, "test:sdk/other") ||
        bindery_try_state(other, COUNTER)) {
        return bindery_error_failed(error, "an object was mistaken for another");
    }
    return test_sdk_counter_next(other, count, error);
}

bool exports_test_sdk_counter_discard(bindery_binder_t, exports_test_sdk_counter_parcel_t *parcel,
                                      uint32_t *pages, bindery_remote_error_t *) {
    exports_test_sdk_counter_parcel_free(parcel);
    *pages = __builtin_wasm_memory_size(0);
    return true;
}

bool exports_test_sdk_counter_refuse(bindery_binder_t, bindery_remote_error_t *error) {
    return bindery_error_service_specific(error, 7, "not %s", "today");
}

bool exports_test_sdk_counter_crash(bindery_binder_t, bindery_remote_error_t *) {
    abort();
}
