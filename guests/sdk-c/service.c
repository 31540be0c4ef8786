#include "internal.h"

static bindery_context_t *services;

/// Frees `name`.
static bindery_context_t *service_named(app_string_t *name) {
    bindery_context_t *context = *bindery__context_find(&services, *name);
    app_string_free(name);
    return context;
}

void exports_bindery_os_service_on_create(app_string_t *name,
                                          bindery_os_manager_own_context_t handle) {
    bindery_context_t *context =
        bindery__context_new(handle, *name, bindery_service.state_size, bindery_service.on_release);
    app_string_free(name);
    context->next = services;
    services = context;
    if (bindery_service.on_create) {
        bindery_service.on_create(context, context->state);
    }
}

bool exports_bindery_os_service_on_bind(app_string_t *name, bindery_intent_t *intent,
                                        bindery_own_binder_t *binder) {
    bindery_context_t *context = service_named(name);
    *binder = (bindery_own_binder_t){};
    if (bindery_service.on_bind) {
        *binder = bindery_service.on_bind(context, context->state, intent);
    } else if (bindery_service.interface) {
        *binder = bindery_self(context, bindery_service.interface);
    }
    bindery_os_intents_intent_free(intent);
    return binder->__handle != 0;
}

bool exports_bindery_os_service_on_unbind(app_string_t *name, bindery_intent_t *intent) {
    bindery_context_t *context = service_named(name);
    bool wants_rebind =
        bindery_service.on_unbind && bindery_service.on_unbind(context, context->state, intent);
    bindery_os_intents_intent_free(intent);
    return wants_rebind;
}

void exports_bindery_os_service_on_rebind(app_string_t *name, bindery_intent_t *intent) {
    bindery_context_t *context = service_named(name);
    if (bindery_service.on_rebind) {
        bindery_service.on_rebind(context, context->state, intent);
    }
    bindery_os_intents_intent_free(intent);
}

exports_bindery_os_service_start_mode_t
exports_bindery_os_service_on_start_command(app_string_t *name, bindery_intent_t *intent,
                                            exports_bindery_os_service_start_flags_t flags,
                                            uint32_t id) {
    bindery_context_t *context = service_named(name);
    bindery_start_mode_t mode = BINDERY_STICKY;
    if (bindery_service.on_start_command) {
        bindery_start_t start = {
            .intent = intent,
            .id = id,
            .redelivery = flags & EXPORTS_BINDERY_OS_SERVICE_START_FLAGS_REDELIVERY,
            .retry = flags & EXPORTS_BINDERY_OS_SERVICE_START_FLAGS_RETRY,
        };
        mode = bindery_service.on_start_command(context, context->state, &start);
    }
    if (intent) {
        bindery_os_intents_intent_free(intent);
    }
    return mode;
}

void exports_bindery_os_service_on_destroy(app_string_t *name) {
    bindery_context_t **link = bindery__context_find(&services, *name);
    bindery_context_t *context = *link;
    *link = context->next;
    app_string_free(name);
    if (bindery_service.on_destroy) {
        bindery_service.on_destroy(context, context->state);
    }
    bindery__context_destroy(context);
}

bool bindery_start_service(bindery_context_t *context, const char *service,
                           const bindery_intent_t *intent, bindery_manager_error_t *error) {
    bindery_intent_t request = bindery__intent_new(service, intent);
    bindery_os_intents_component_name_t started;
    bindery_manager_error_t refusal;
    bool ok = bindery_os_manager_method_context_start_service(bindery__context_handle(context),
                                                              &request, &started, &refusal);
    bindery_os_intents_intent_free(&request);
    if (!ok) {
        return bindery__refuse(&refusal, error);
    }
    bindery_os_intents_component_name_free(&started);
    return true;
}

bool bindery_stop_service(bindery_context_t *context, const char *service,
                          const bindery_intent_t *intent, bool *was_running,
                          bindery_manager_error_t *error) {
    bindery_intent_t request = bindery__intent_new(service, intent);
    bool stopped = false;
    bindery_manager_error_t refusal;
    bool ok = bindery_os_manager_method_context_stop_service(bindery__context_handle(context),
                                                             &request, &stopped, &refusal);
    bindery_os_intents_intent_free(&request);
    if (was_running) {
        *was_running = stopped;
    }
    return ok || bindery__refuse(&refusal, error);
}

bool bindery_stop_self(bindery_context_t *context, uint32_t start_id) {
    return bindery_os_manager_method_context_stop_self(bindery__context_handle(context),
                                                       start_id ? &start_id : nullptr);
}
