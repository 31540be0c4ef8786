// The activity plays the scene that its first argument names, on the service that its second does.

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "counter.h"

struct client {
    /// First, so that the client can be called as a counter.
    struct counter counter;
    bindery_context_t *context;
    char service[64];
    bindery_own_binder_t binder;
    uint32_t rounds;
    uint32_t pages;
};

static void require(bool ok) {
    if (!ok) {
        abort();
    }
}

static void say(void *text) {
    puts(text);
}

static void print_next(const char *label, bindery_binder_t counter) {
    uint32_t count;
    bindery_remote_error_t error;
    require(test_sdk_counter_next(counter, &count, &error));
    printf("%s %" PRIu32 "\n", label, count);
}

static bool connect(struct client *client) {
    bindery_manager_error_t error;
    if (!bindery_connect(client->context, client->service, nullptr, &client->counter.connection,
                         &client->binder, &error)) {
        bindery_fail(client->context, &error);
        return false;
    }
    return true;
}

static void finish(void *data) {
    bindery_finish(((struct client *)data)->context, 0);
}

static void objects(struct client *client) {
    require(connect(client));
    BINDERY_AUTO_DROP bindery_own_binder_t fork = {};
    bindery_remote_error_t error;
    require(test_sdk_counter_fork(bindery_borrow(client->binder), &fork, &error));
    print_next("service", bindery_borrow(client->binder));
    print_next("fork", bindery_borrow(fork));
    print_next("fork", bindery_borrow(fork));
    bindery_unbind(client->counter.connection);
    bindery_after(client->context, 1000, finish, client);
}

static void timers(struct client *client) {
    bindery_after(client->context, 100, say, "first");
    bindery_timer_t cancelled = bindery_after(client->context, 200, say, "cancelled");
    bindery_cancel(cancelled);
    bindery_cancel(cancelled);
    bindery_after(client->context, 300, finish, client);
    bindery_after(client->context, 400, say, "outlived its activity");
    bindery_after(bindery_application(), 500, say, "the application's");
}

static void link_again(void *data) {
    struct client *client = data;
    bindery_remote_error_t error;
    require(!bindery_on_death(client->context, bindery_borrow(client->binder), say, "late", nullptr,
                              &error));
    bindery_fail(client->context, &error);
}

static void links(struct client *client) {
    require(connect(client));
    bindery_binder_t service = bindery_borrow(client->binder);
    bindery_death_link_t removed;
    require(bindery_on_death(client->context, service, say, "removed", &removed, nullptr));
    bindery_unlink(removed);
    require(bindery_on_death(client->context, service, link_again, client, nullptr, nullptr));
}

static void refusal(struct client *client) {
    bindery_remote_error_t error;
    if (connect(client) && !test_sdk_counter_refuse(bindery_borrow(client->binder), &error)) {
        bindery_fail(client->context, &error);
    }
}

static void unbind_in_handler(bindery_connection_t connection, bindery_binder_t service,
                              void *data) {
    struct client *client = data;
    BINDERY_AUTO_DROP bindery_own_binder_t self = bindery_self(client->context, COUNTER);
    uint32_t count;
    bindery_remote_error_t error;
    require(test_sdk_counter_call_back(service, bindery_borrow(self), &count, &error));
    require(!bindery_connection_binder(connection, &client->binder));
    bindery_unbind(connection);
    print_next("unbound, and still", service);
    finish(client);
}

static void unbinding(struct client *client) {
    bindery_options_t options = {.data = client, .on_connected = unbind_in_handler};
    require(bindery_bind(client->context, client->service, &options, &client->counter.connection,
                         nullptr));
}

static void starting(struct client *client) {
    bindery_intent_t intent = {
        .action = bindery_some("COUNT"),
        .extras = BINDERY_EXTRAS(bindery_integer_extra("n", 1), bindery_text_extra("word", "hi")),
    };
    require(bindery_start_service(client->context, client->service, &intent, nullptr));
    bindery_names_t names = bindery_query_services(&intent);
    for (size_t i = 0; i < names.len; i++) {
        printf("found %.*s\n", BINDERY_TEXT(names.ptr[i].name));
    }
    bindery_os_manager_list_component_name_free(&names);
    finish(client);
}

static void stopping(struct client *client) {
    bool was_running;
    require(bindery_stop_service(client->context, client->service, nullptr, &was_running, nullptr));
    puts(was_running ? "stopped" : "not running");
    finish(client);
}

static void keep(struct client *client, bindery_set_up_t *set_up, bindery_options_t options) {
    options.data = client;
    bindery_manager_error_t error;
    if (!bindery_keep_bound(client->context, client->service, set_up, &options,
                            &client->counter.connection, &error)) {
        bindery_fail(client->context, &error);
    }
}

static bool count(bindery_connection_t, bindery_binder_t service, void *,
                  bindery_remote_error_t *) {
    print_next("set up", service);
    return true;
}

static void kept(struct client *client) {
    // Later binds must not read this, which is gone by then.
    char word[] = "kept";
    bindery_intent_t intent = {.extras = BINDERY_EXTRAS(bindery_text_extra("word", word))};
    keep(client, count, (bindery_options_t){.intent = &intent});
    memset(word, 'x', sizeof word - 1);
}

static void kept_null(struct client *client) {
    bindery_intent_t intent = {.extras = BINDERY_EXTRAS(bindery_boolean_extra("null", true))};
    keep(client, count, (bindery_options_t){.intent = &intent});
}

static void unbind(void *data) {
    bindery_unbind(((struct client *)data)->counter.connection);
}

static void on_refused(bindery_connection_t connection, const bindery_manager_error_t *error,
                       void *data) {
    bindery_unbind(connection);
    char *message = bindery_error_message(error);
    printf("refused: %s\n", message);
    free(message);
    finish(data);
}

static void kept_briefly(struct client *client) {
    keep(client, count, (bindery_options_t){.on_refused = on_refused});
    bindery_after(client->context, 250, unbind, client);
}

static bool crash_once(bindery_connection_t, bindery_binder_t service, void *data,
                       bindery_remote_error_t *error) {
    struct client *client = data;
    return client->rounds++ == 0 ? test_sdk_counter_crash(service, error)
                                 : test_sdk_counter_refuse(service, error);
}

static void kept_failing(struct client *client) {
    keep(client, crash_once, (bindery_options_t){});
}

static bool lose_another(bindery_connection_t, bindery_binder_t, void *,
                         bindery_remote_error_t *error) {
    error->tag = BINDERY_OS_IPC_REMOTE_ERROR_DEAD_OBJECT;
    return false;
}

static void kept_dead_object(struct client *client) {
    keep(client, lose_another, (bindery_options_t){});
}

static void discarding(struct client *client) {
    // A write through nullptr does not trap in WebAssembly, so this looks at what is there.
    const volatile uint8_t *volatile address_zero = nullptr;
    uint8_t before = *address_zero;
    require(!bindery_error_failed(nullptr, "unheard"));
    require(!bindery_error_denied(nullptr, "unheard"));
    require(!bindery_error_service_specific(nullptr, 7, "unheard"));
    require(*address_zero == before);
    finish(client);
}

/// Uses a connection, an object, a link, a timer and an error. Gives the service's pages.
static uint32_t use_everything(struct client *client) {
    BINDERY_AUTO_UNBIND bindery_connection_t connection = {};
    BINDERY_AUTO_DROP bindery_own_binder_t service = {};
    BINDERY_AUTO_DROP bindery_own_binder_t fork = {};
    bindery_remote_error_t error;
    require(
        bindery_connect(client->context, client->service, nullptr, &connection, &service, nullptr));
    require(test_sdk_counter_fork(bindery_borrow(service), &fork, &error));

    bindery_death_link_t link;
    require(bindery_on_death(client->context, bindery_borrow(fork), say, "died", &link, nullptr));
    bindery_unlink(link);
    bindery_cancel(bindery_after(client->context, 1, say, "fired"));
    require(!bindery_bind(client->context, "missing", nullptr, nullptr, nullptr));

    app_string_t word = bindery_str("word");
    test_sdk_counter_parcel_t parcel = {
        .bytes = {word.ptr, word.len},
        .note = bindery_some("note"),
        .contents = {TEST_SDK_COUNTER_CONTENTS_DEFAULT, {{&word, 1}}},
    };
    uint32_t pages;
    require(test_sdk_counter_discard(bindery_borrow(fork), &parcel, &pages, &error));
    return pages;
}

/// The clock moves between rounds, or the transcript would count as running away.
static void soak_round(void *data) {
    enum { ROUNDS = 16, USES = 300 };
    struct client *client = data;
    uint32_t pages = 0;
    for (int i = 0; i < USES; i++) {
        pages = use_everything(client) + __builtin_wasm_memory_size(0);
    }
    if (++client->rounds == 2) {
        client->pages = pages;
    }
    if (client->rounds < ROUNDS) {
        bindery_after(client->context, 1, soak_round, client);
        return;
    }
    printf("memory grew by %" PRIu32 " pages\n", pages - client->pages);
    finish(client);
}

static void soak(struct client *client) {
    require(connect(client));
    soak_round(client);
}

static void on_create(bindery_context_t *context, void *state, int argc, char **argv) {
    static const struct {
        const char *name;
        void (*play)(struct client *client);
    } SCENES[] = {
        {"objects", objects},
        {"timers", timers},
        {"links", links},
        {"refusal", refusal},
        {"unbinding", unbinding},
        {"starting", starting},
        {"stopping", stopping},
        {"kept", kept},
        {"kept-null", kept_null},
        {"kept-briefly", kept_briefly},
        {"kept-failing", kept_failing},
        {"kept-dead-object", kept_dead_object},
        {"discarding", discarding},
        {"soak", soak},
    };
    struct client *client = state;
    client->context = context;
    snprintf(client->service, sizeof client->service, "%s", argc > 2 ? argv[2] : "counter");
    for (size_t i = 0; argc > 1 && i < sizeof SCENES / sizeof *SCENES; i++) {
        if (strcmp(argv[1], SCENES[i].name) == 0) {
            SCENES[i].play(client);
            return;
        }
    }
    abort();
}

static void on_destroy(bindery_context_t *, void *state) {
    bindery_drop(&((struct client *)state)->binder);
}

const bindery_activity_t bindery_activity = {
    .state_size = sizeof(struct client),
    .on_create = on_create,
    .on_destroy = on_destroy,
};
