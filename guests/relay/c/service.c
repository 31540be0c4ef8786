// The relay service. An exported function frees its arguments, and the bindings free its result.

#include <stdlib.h>
#include <string.h>

#include "names.h"

static app_string_t join(const char *before, app_string_t text, const char *after) {
    size_t before_len = strlen(before);
    size_t after_len = strlen(after);
    size_t len = before_len + text.len + after_len;
    uint8_t *joined = malloc(len);
    if (!joined) {
        abort();
    }
    memcpy(joined, before, before_len);
    memcpy(joined + before_len, text.ptr, text.len);
    memcpy(joined + before_len + text.len, after, after_len);
    return (app_string_t){joined, len};
}

bool exports_example_relay_relay_forward(binder, exports_example_relay_relay_message_t *message,
                                         exports_example_relay_relay_message_t *reply,
                                         remote_error *error) {
    if (message->text.len == 0) {
        exports_example_relay_relay_message_free(message);
        error->tag = BINDERY_OS_IPC_REMOTE_ERROR_SERVICE_SPECIFIC;
        error->val.service_specific.code = 7;
        app_string_dup(&error->val.service_specific.message, "nothing to say");
        return false;
    }

    app_list_u8_t payload = message->payload;
    for (size_t i = 0; i < payload.len / 2; i++) {
        uint8_t byte = payload.ptr[i];
        payload.ptr[i] = payload.ptr[payload.len - 1 - i];
        payload.ptr[payload.len - 1 - i] = byte;
    }
    reply->hops = message->hops + 1;
    reply->text = join("", message->text, " via " LANGUAGE);
    reply->payload = payload;
    app_string_free(&message->text);
    return true;
}

bool exports_example_relay_relay_greet(binder, binder listener, app_string_t *greeting,
                                       remote_error *error) {
    app_string_t language;
    if (example_relay_listener_language(listener, &language, error)) {
        *greeting = join("hello ", language, "");
        app_string_free(&language);
        return true;
    }
    if (error->tag == BINDERY_OS_IPC_REMOTE_ERROR_DEADLOCK) {
        app_string_dup(greeting, "hello stranger");
        return true;
    }
    return false;
}

void exports_example_relay_relay_notify(binder, own_binder listener, app_string_t *text) {
    app_string_t notice = join("", *text, " from " LANGUAGE);
    example_relay_listener_on_notice(bindery_os_ipc_borrow_binder(listener), &notice);
    app_string_free(&notice);
    app_string_free(text);
    bindery_os_ipc_binder_drop_own(listener);
}

bool exports_example_relay_relay_crash(binder, remote_error *) {
    abort();
}

void exports_bindery_os_service_on_create(app_string_t *name,
                                          bindery_os_manager_own_context_t context) {
    app_string_free(name);
    bindery_os_manager_context_drop_own(context);
}

bool exports_bindery_os_service_on_bind(app_string_t *name, intent *request, own_binder *relay) {
    app_string_free(name);
    bindery_os_intents_intent_free(request);
    *relay = new_binder("example:relay/relay");
    return true;
}

bool exports_bindery_os_service_on_unbind(app_string_t *name, intent *request) {
    app_string_free(name);
    bindery_os_intents_intent_free(request);
    return false;
}

void exports_bindery_os_service_on_rebind(app_string_t *name, intent *request) {
    app_string_free(name);
    bindery_os_intents_intent_free(request);
}

exports_bindery_os_service_start_mode_t
exports_bindery_os_service_on_start_command(app_string_t *name, intent *request,
                                            exports_bindery_os_service_start_flags_t, uint32_t) {
    app_string_free(name);
    if (request) {
        bindery_os_intents_intent_free(request);
    }
    return EXPORTS_BINDERY_OS_SERVICE_START_MODE_NOT_STICKY;
}

void exports_bindery_os_service_on_destroy(app_string_t *name) {
    app_string_free(name);
}
