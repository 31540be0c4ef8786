#include <string.h>

#include "internal.h"

app_option_string_t bindery_some(const char *text) {
    return (app_option_string_t){true, bindery_str(text)};
}

static bindery_named_extra_t named(const char *name, uint8_t tag, bindery_extra_t extra) {
    extra.tag = tag;
    return (bindery_named_extra_t){bindery_str(name), extra};
}

bindery_named_extra_t bindery_text_extra(const char *name, const char *value) {
    bindery_extra_t extra = {.val.text = bindery_str(value)};
    return named(name, BINDERY_OS_INTENTS_EXTRA_TEXT, extra);
}

bindery_named_extra_t bindery_integer_extra(const char *name, int64_t value) {
    return named(name, BINDERY_OS_INTENTS_EXTRA_INTEGER, (bindery_extra_t){.val.integer = value});
}

bindery_named_extra_t bindery_real_extra(const char *name, double value) {
    return named(name, BINDERY_OS_INTENTS_EXTRA_REAL, (bindery_extra_t){.val.real = value});
}

bindery_named_extra_t bindery_boolean_extra(const char *name, bool value) {
    return named(name, BINDERY_OS_INTENTS_EXTRA_BOOLEAN, (bindery_extra_t){.val.boolean = value});
}

bindery_named_extra_t bindery_bytes_extra(const char *name, const void *bytes, size_t count) {
    bindery_extra_t extra = {.val.bytes = {(uint8_t *)bytes, count}};
    return named(name, BINDERY_OS_INTENTS_EXTRA_BYTES, extra);
}

bindery_named_extra_t bindery_texts_extra(const char *name, app_list_string_t texts) {
    return named(name, BINDERY_OS_INTENTS_EXTRA_TEXTS, (bindery_extra_t){.val.texts = texts});
}

const bindery_extra_t *bindery_extra(const bindery_intent_t *intent, const char *name) {
    for (size_t i = 0; intent && i < intent->extras.len; i++) {
        if (bindery_equals(intent->extras.ptr[i].f0, name)) {
            return &intent->extras.ptr[i].f1;
        }
    }
    return nullptr;
}

bindery_names_t bindery_query_services(const bindery_intent_t *intent) {
    bindery_intent_t query = intent ? *intent : (bindery_intent_t){};
    bindery_names_t names;
    bindery_os_manager_query_services(&query, &names);
    return names;
}

// Each `own_` function replaces what a value points to with a copy.

static void own_string(app_string_t *string) {
    string->ptr = bindery__copy(string->ptr, string->len);
}

static void own_option(app_option_string_t *option) {
    if (option->is_some) {
        own_string(&option->val);
    }
}

static void own_strings(app_list_string_t *list) {
    list->ptr = bindery__copy(list->ptr, list->len * sizeof *list->ptr);
    for (size_t i = 0; i < list->len; i++) {
        own_string(&list->ptr[i]);
    }
}

static void own_extra(bindery_extra_t *extra) {
    if (extra->tag == BINDERY_OS_INTENTS_EXTRA_TEXT) {
        own_string(&extra->val.text);
    } else if (extra->tag == BINDERY_OS_INTENTS_EXTRA_BYTES) {
        extra->val.bytes.ptr = bindery__copy(extra->val.bytes.ptr, extra->val.bytes.len);
    } else if (extra->tag == BINDERY_OS_INTENTS_EXTRA_TEXTS) {
        own_strings(&extra->val.texts);
    }
}

static void own_intent(bindery_intent_t *intent) {
    if (intent->component.is_some) {
        own_string(&intent->component.val.package_name);
        own_string(&intent->component.val.name);
    }
    own_option(&intent->package_name);
    own_option(&intent->action);
    own_option(&intent->data);
    own_option(&intent->mime_type);
    own_strings(&intent->categories);

    size_t count = intent->extras.len;
    intent->extras.ptr = bindery__copy(intent->extras.ptr, count * sizeof *intent->extras.ptr);
    for (size_t i = 0; i < count; i++) {
        own_string(&intent->extras.ptr[i].f0);
        own_extra(&intent->extras.ptr[i].f1);
    }
}

/// Points into `service`, or into memory that lasts as long as the process.
static bindery_os_intents_component_name_t parse_name(const char *service) {
    const char *slash = strchr(service, '/');
    if (slash) {
        app_string_t package = {(uint8_t *)service, (size_t)(slash - service)};
        return (bindery_os_intents_component_name_t){package, bindery_str(slash + 1)};
    }
    static bindery_identity_t self;
    if (!self.package_name.len) {
        bindery_os_ipc_my_identity(&self);
    }
    return (bindery_os_intents_component_name_t){self.package_name, bindery_str(service)};
}

bindery_intent_t bindery__intent_new(const char *service, const bindery_intent_t *fields) {
    bindery_intent_t intent = fields ? *fields : (bindery_intent_t){};
    if (service) {
        intent.component.is_some = true;
        intent.component.val = parse_name(service);
    }
    own_intent(&intent);
    return intent;
}
