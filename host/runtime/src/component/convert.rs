//! Between the generated types and those of the manager and the library.

use super::bindings::{intents, ipc, manager, service, service_connection};
use crate::model::{Identity, IdentityKind, RemoteError};

impl From<&bindery_manager::ComponentName> for intents::ComponentName {
    fn from(name: &bindery_manager::ComponentName) -> Self {
        Self {
            package_name: name.package_name.to_string(),
            name: name.name.to_string(),
        }
    }
}

impl From<intents::Intent> for bindery_manager::Intent {
    fn from(intent: intents::Intent) -> Self {
        Self {
            component: intent
                .component
                .map(|it| bindery_manager::ComponentName::new(it.package_name, it.name)),
            package_name: intent.package_name,
            action: intent.action,
            data: intent.data,
            mime_type: intent.mime_type,
            categories: intent.categories,
            extras: intent
                .extras
                .into_iter()
                .map(|(key, value)| (key, value.into()))
                .collect(),
            user: intent.user,
        }
    }
}

impl From<&bindery_manager::Intent> for intents::Intent {
    fn from(intent: &bindery_manager::Intent) -> Self {
        let bindery_manager::Intent {
            component,
            package_name,
            action,
            data,
            mime_type,
            categories,
            extras,
            user,
        } = intent.clone();
        let component = component.as_ref().map(Into::into);
        let extras = extras
            .into_iter()
            .map(|(key, value)| (key, value.into()))
            .collect();
        Self {
            component,
            package_name,
            action,
            data,
            mime_type,
            categories,
            extras,
            user,
        }
    }
}

/// Converts between two enums whose cases have the same names. The WIT is frozen, so a case that
/// the host gains later becomes the one after `else`.
macro_rules! same_cases {
    ($from:ty => $to:ty: $($case:ident $(($value:ident))?),+ $(; else $other:ident)?) => {
        impl From<$from> for $to {
            fn from(value: $from) -> Self {
                type Source = $from;
                match value {
                    $(Source::$case $(($value))? => Self::$case $(($value))?,)+
                    $(_ => Self::$other,)?
                }
            }
        }
    };
}

same_cases!(intents::Extra => bindery_manager::Extra: Text(a), Integer(a), Real(a), Boolean(a), Bytes(a), Texts(a));
same_cases!(bindery_manager::Extra => intents::Extra: Text(a), Integer(a), Real(a), Boolean(a), Bytes(a), Texts(a));
same_cases!(service::StartMode => bindery_manager::StartMode: NotSticky, Sticky, RedeliverIntent);
same_cases!(bindery_manager::ManagerError => manager::ManagerError:
    NotFound(a), Denied(a), Invalid(a), LimitReached(a), Unavailable(a), TimedOut, NullBinding, Failed(a));
same_cases!(IdentityKind => ipc::IdentityKind: Guest, Isolated, Operator; else Guest);
same_cases!(bindery_manager::Cause => service_connection::Cause:
    Stopped, Crashed, NotResponding, Killed, Updated, Uninstalled, Unreachable, Replaced, Barred; else Other);

impl From<manager::BindOptions> for bindery_manager::BindOptions {
    fn from(options: manager::BindOptions) -> Self {
        // The manager's flags are in the order of the WIT.
        let flags =
            bindery_manager::BindFlags::from_bits_truncate(options.bind_flags.as_array()[0] as u16);
        Self {
            flags,
            instance: options.instance,
        }
    }
}

impl From<bindery_manager::StartFlags> for service::StartFlags {
    fn from(flags: bindery_manager::StartFlags) -> Self {
        let only_if = |set, flag| if set { flag } else { Self::empty() };
        only_if(flags.redelivery, Self::REDELIVERY) | only_if(flags.retry, Self::RETRY)
    }
}

impl From<&Identity> for ipc::Identity {
    fn from(identity: &Identity) -> Self {
        let identity = identity.clone();
        Self {
            package_name: identity.package,
            user: identity.user,
            process_name: identity.process,
            pid: identity.pid,
            kind: identity.kind.into(),
            on_behalf_of: identity.on_behalf_of,
            remote_host: identity.remote_host,
        }
    }
}

impl From<RemoteError> for ipc::RemoteError {
    fn from(error: RemoteError) -> Self {
        match error {
            RemoteError::DeadObject => Self::DeadObject,
            RemoteError::TooLarge(why) => Self::TooLarge(why),
            other => Self::Failed(other.to_string()),
        }
    }
}
