#include <stdlib.h>
#include <string.h>

#include "internal.h"

static uint64_t last_key;

static int compare(const void *key, const void *entry) {
    uint64_t wanted = *(const uint64_t *)key;
    uint64_t found = ((const struct table_entry *)entry)->key;
    return (wanted > found) - (wanted < found);
}

static struct table_entry *find(const table_t *table, uint64_t key) {
    if (!table->count) {
        return nullptr;
    }
    return bsearch(&key, table->entries, table->count, sizeof *table->entries, compare);
}

uint64_t bindery__table_insert(table_t *table, const bindery_context_t *owner, void *value) {
    if (table->count == table->capacity) {
        table->capacity = table->capacity ? 2 * table->capacity : 8;
        table->entries = bindery__resize(table->entries, table->capacity * sizeof *table->entries);
    }
    table->entries[table->count++] = (struct table_entry){++last_key, owner, value};
    return last_key;
}

void *bindery__table_get(const table_t *table, uint64_t key) {
    struct table_entry *entry = find(table, key);
    return entry ? entry->value : nullptr;
}

void *bindery__table_remove(table_t *table, uint64_t key) {
    struct table_entry *entry = find(table, key);
    if (!entry) {
        return nullptr;
    }
    void *value = entry->value;
    table->count--;
    memmove(entry, entry + 1, (size_t)(table->entries + table->count - entry) * sizeof *entry);
    return value;
}

uint64_t bindery__table_key_of(const table_t *table, const bindery_context_t *owner) {
    // The last entry is the cheapest to remove.
    for (size_t i = table->count; i-- > 0;) {
        if (table->entries[i].owner == owner) {
            return table->entries[i].key;
        }
    }
    return 0;
}
