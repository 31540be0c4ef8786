// The relay client. An exported function frees its arguments, and a caller frees what it gets back.

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "names.h"

typedef bindery_os_intents_component_name_t component_name;
typedef exports_bindery_os_service_connection_cause_t cause;

enum { CONNECTION = 1 };

static bindery_os_manager_borrow_context_t context;
static bool was_connected;
static binder first;

static void expect(bool ok, const char *what) {
    if (!ok) {
        fprintf(stderr, "%s went wrong\n", what);
        abort();
    }
}

void exports_bindery_os_activity_on_create(app_string_t *name, bindery_os_manager_own_context_t own,
                                           app_list_string_t *args) {
    setvbuf(stdout, nullptr, _IOLBF, 0);
    context = bindery_os_manager_borrow_context(own);
    // The process may be a cached one, which remembers an earlier launch.
    was_connected = false;

    component_name self;
    bindery_os_manager_method_context_name(context, &self);
    intent request = {.component.is_some = true};
    request.component.val.package_name = args->len ? args->ptr[0] : self.package_name;
    app_string_set(&request.component.val.name, "relay");
    bindery_os_manager_bind_options_t options = {
        .bind_flags = BINDERY_OS_MANAGER_BIND_FLAGS_AUTO_CREATE,
    };
    bindery_os_manager_manager_error_t error;
    expect(bindery_os_manager_method_context_bind_service(context, &request, CONNECTION, &options,
                                                          &error),
           "bind-service");

    bindery_os_intents_component_name_free(&self);
    app_list_string_free(args);
    app_string_free(name);
}

void exports_bindery_os_activity_on_destroy(app_string_t *name) {
    app_string_free(name);
}

static void forward(binder service, const char *text) {
    uint8_t payload[] = {0x00, 0x80, 0xff};
    example_relay_relay_message_t message = {.payload = {payload, sizeof payload}};
    app_string_set(&message.text, text);

    example_relay_relay_message_t reply;
    remote_error error;
    if (!example_relay_relay_forward(service, &message, &reply, &error)) {
        expect(error.tag == BINDERY_OS_IPC_REMOTE_ERROR_SERVICE_SPECIFIC, "forward");
        bindery_os_ipc_service_error_t refusal = error.val.service_specific;
        printf("error %" PRId32 ": %.*s\n", refusal.code, TEXT(refusal.message));
        bindery_os_ipc_remote_error_free(&error);
        return;
    }
    printf("forward: %" PRIu32 ", \"%.*s\", ", reply.hops, TEXT(reply.text));
    for (size_t i = 0; i < reply.payload.len; i++) {
        printf("%02x", reply.payload.ptr[i]);
    }
    printf("\n");
    example_relay_relay_message_free(&reply);
}

static void offer_listener(binder service) {
    own_binder listener = new_binder("example:relay/listener");
    app_string_t text;
    remote_error error;
    expect(
        example_relay_relay_greet(service, bindery_os_ipc_borrow_binder(listener), &text, &error),
        "greet");
    printf("greet: %.*s\n", TEXT(text));
    app_string_free(&text);

    app_string_set(&text, "ping");
    example_relay_relay_notify(service, listener, &text);
}

void exports_bindery_os_service_connection_on_service_connected(uint64_t connection,
                                                                component_name *name,
                                                                own_binder own) {
    printf("connected to %.*s\n", TEXT(name->package_name));
    bindery_os_intents_component_name_free(name);
    binder service = bindery_os_ipc_borrow_binder(own);
    forward(service, "héllo ✓");

    if (was_connected) {
        bindery_os_ipc_binder_drop_own(own);
        bindery_os_manager_manager_error_t error;
        expect(bindery_os_manager_method_context_unbind_service(context, connection, &error),
               "unbind-service");
        bindery_os_manager_method_context_finish(context, 0);
        return;
    }
    was_connected = true;
    first = service;
    forward(service, "");
    offer_listener(service);
}

void exports_bindery_os_service_connection_on_service_disconnected(uint64_t, component_name *name,
                                                                   cause why) {
    static const char *const CAUSES[] = {
        "stopped",     "crashed",     "not-responding", "killed", "updated",
        "uninstalled", "unreachable", "replaced",       "barred", "other",
    };
    printf("disconnected: %s\n", CAUSES[why]);
    bindery_os_intents_component_name_free(name);
}

void exports_bindery_os_service_connection_on_binding_died(uint64_t, component_name *name, cause) {
    bindery_os_intents_component_name_free(name);
    bindery_os_manager_method_context_finish(context, 1);
}

void exports_bindery_os_service_connection_on_null_binding(uint64_t, component_name *name) {
    bindery_os_intents_component_name_free(name);
    bindery_os_manager_method_context_finish(context, 1);
}

void exports_example_relay_listener_on_notice(binder, app_string_t *text) {
    printf("notice: %.*s\n", TEXT(*text));
    app_string_free(text);

    remote_error error;
    bool answered = example_relay_relay_crash(first, &error);
    expect(!answered && error.tag == BINDERY_OS_IPC_REMOTE_ERROR_DEAD_OBJECT, "crash");
    printf("crash: dead-object\n");
}

bool exports_example_relay_listener_language(binder, app_string_t *language, remote_error *) {
    app_string_dup(language, LANGUAGE);
    return true;
}
