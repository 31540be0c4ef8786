// A component need not be both a service and an activity. The author's definitions replace these.

#include "bindery.h"

[[gnu::weak]] const bindery_service_t bindery_service = {};
[[gnu::weak]] const bindery_activity_t bindery_activity = {};
