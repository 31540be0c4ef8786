#include <stdlib.h>

#include "internal.h"

struct timer {
    bindery_action_t *action;
    void *data;
};

static table_t timers;

bindery_timer_t bindery_after(bindery_context_t *context, uint64_t delay_ms,
                              bindery_action_t *action, void *data) {
    // Nothing would cancel this timer before the context's state is freed.
    if (context->is_destroyed) {
        return (bindery_timer_t){};
    }
    struct timer timer = {action, data};
    uint64_t key = bindery__table_insert(&timers, context, bindery__copy(&timer, sizeof timer));
    bindery_os_manager_post_delayed(key, delay_ms);
    return (bindery_timer_t){key};
}

void bindery_cancel(bindery_timer_t timer) {
    struct timer *pending = bindery__table_remove(&timers, timer.key);
    if (pending) {
        bindery_os_manager_cancel_timer(timer.key);
        free(pending);
    }
}

void bindery__cancel_all(const bindery_context_t *context) {
    for (uint64_t key; (key = bindery__table_key_of(&timers, context));) {
        bindery_cancel((bindery_timer_t){key});
    }
}

void exports_bindery_os_events_on_timer(uint64_t token) {
    struct timer *timer = bindery__table_remove(&timers, token);
    if (timer) {
        timer->action(timer->data);
        free(timer);
    }
}
