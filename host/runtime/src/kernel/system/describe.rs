//! Callbacks, intents and flags in words, for events and snapshots.

use bindery_manager::{
    BindFlags, CallbackKind, ComponentName, ConnectionEvent, Intent, ServiceCall,
};

use crate::kernel::call::NodeRef;
use crate::model::EventKind;
use crate::model::snapshot::format_intent;

pub(crate) fn flag_names(flags: BindFlags) -> Vec<String> {
    flags
        .to_string()
        .split(',')
        .filter(|name| !name.is_empty())
        .map(str::to_owned)
        .collect()
}

pub(crate) fn describe_callback(kind: &CallbackKind<NodeRef>) -> EventKind {
    let (name, subject, detail) = match kind {
        CallbackKind::Service { name, call, .. } => {
            let (callback, detail) = describe_service_call(call);
            (callback, Some(name), detail)
        }
        CallbackKind::Connection { key, name, event } => {
            return describe_connection_event(name, Some(*key), event);
        }
        CallbackKind::ActivityCreate { name, .. } => ("on-create", Some(name), String::new()),
        CallbackKind::ActivityDestroy { name } => ("on-destroy", Some(name), String::new()),
        CallbackKind::RunCommand { name, .. } => ("run", Some(name), String::new()),
        CallbackKind::Timer { token } => ("on-timer", None, token.to_string()),
    };
    EventKind::Callback {
        name: name.to_owned(),
        subject: subject.map(ToString::to_string),
        detail,
    }
}

pub(crate) fn describe_connection_event(
    service: &ComponentName,
    key: Option<u64>,
    event: &ConnectionEvent<NodeRef>,
) -> EventKind {
    let (name, cause) = match event {
        ConnectionEvent::Connected(_) => ("on-service-connected", None),
        ConnectionEvent::NullBinding => ("on-null-binding", None),
        ConnectionEvent::Disconnected(cause) => ("on-service-disconnected", Some(cause)),
        ConnectionEvent::BindingDied(cause) => ("on-binding-died", Some(cause)),
    };
    let detail = words([
        key.map(|key| format!("key={key}")),
        cause.map(|cause| format!("cause={cause}")),
    ]);
    EventKind::Callback {
        name: name.to_owned(),
        subject: Some(service.to_string()),
        detail,
    }
}

fn describe_service_call(call: &ServiceCall) -> (&'static str, String) {
    match call {
        ServiceCall::Create => ("on-create", String::new()),
        ServiceCall::Bind(intent) => ("on-bind", describe_intent(intent)),
        ServiceCall::Unbind(intent) => ("on-unbind", describe_intent(intent)),
        ServiceCall::Rebind(intent) => ("on-rebind", describe_intent(intent)),
        ServiceCall::StartCommand {
            intent,
            flags,
            start_id,
        } => {
            let detail = words([
                Some(format!("id={start_id}")),
                Some(
                    intent
                        .as_deref()
                        .map_or("no-intent".into(), describe_intent),
                ),
                flags.redelivery.then(|| "redelivery".into()),
                flags.retry.then(|| "retry".into()),
            ]);
            ("on-start-command", detail)
        }
        ServiceCall::Destroy => ("on-destroy", String::new()),
    }
}

/// The parts that tell one binding of a service from another.
fn describe_intent(intent: &Intent) -> String {
    let Intent {
        action,
        data,
        mime_type,
        categories,
        ..
    } = intent;
    format_intent(action, data, mime_type, categories)
}

fn words(parts: impl IntoIterator<Item = Option<String>>) -> String {
    parts
        .into_iter()
        .flatten()
        .filter(|part| !part.is_empty())
        .collect::<Vec<_>>()
        .join(" ")
}
