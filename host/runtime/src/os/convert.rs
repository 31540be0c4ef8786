//! Between the generated types and those of the manager and the library.

use bindery_manager as records;

use super::bindings::{intents, ipc, manager, service, service_connection};
use crate::{Identity, IdentityKind, RemoteError};

impl From<&records::ComponentName> for intents::ComponentName {
    fn from(name: &records::ComponentName) -> Self {
        Self {
            package_name: name.package_name.to_string(),
            name: name.name.to_string(),
        }
    }
}

impl From<intents::Intent> for records::Intent {
    fn from(intent: intents::Intent) -> Self {
        Self {
            component: intent
                .component
                .map(|it| records::ComponentName::new(it.package_name, it.name)),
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

impl From<&records::Intent> for intents::Intent {
    fn from(intent: &records::Intent) -> Self {
        let records::Intent {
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

/// Converts between two enums whose cases have the same names.
macro_rules! same_cases {
    ($from:ty => $to:ty: $($case:ident $(($value:ident))?),+) => {
        #[doc(hidden)]
        impl From<$from> for $to {
            fn from(value: $from) -> Self {
                type Source = $from;
                match value {
                    $(Source::$case $(($value))? => Self::$case $(($value))?,)+
                }
            }
        }
    };
}

same_cases!(intents::Extra => records::Extra: Text(a), Integer(a), Real(a), Boolean(a), Bytes(a), Texts(a));
same_cases!(records::Extra => intents::Extra: Text(a), Integer(a), Real(a), Boolean(a), Bytes(a), Texts(a));
same_cases!(service::StartMode => records::StartMode: NotSticky, Sticky, RedeliverIntent);
same_cases!(IdentityKind => ipc::IdentityKind: Guest, Isolated, Operator);
same_cases!(records::IdentityKind => IdentityKind: Guest, Isolated, Operator);
same_cases!(records::ManagerError => manager::ManagerError:
    NotFound(a), Denied(a), Invalid(a), LimitReached(a), Unavailable(a), TimedOut, NullBinding, Failed(a));
same_cases!(records::Cause => service_connection::Cause:
    Stopped, Crashed, NotResponding, Killed, Updated, Uninstalled, Unreachable, Replaced, Barred, Other);
same_cases!(records::Cause => crate::Cause:
    Stopped, Crashed, NotResponding, Killed, Updated, Uninstalled, Unreachable, Replaced, Barred, Other);

same_cases!(crate::Cause => records::Cause:
    Stopped, Crashed, NotResponding, Killed, Updated, Uninstalled, Unreachable, Replaced, Barred, Other);

impl From<manager::BindOptions> for records::BindOptions {
    fn from(options: manager::BindOptions) -> Self {
        // The manager's flags are in the order of the WIT.
        let flags = records::BindFlags::from_bits_truncate(options.bind_flags.as_array()[0] as u16);
        Self {
            flags,
            instance: options.instance,
        }
    }
}

impl From<records::StartFlags> for service::StartFlags {
    fn from(flags: records::StartFlags) -> Self {
        let only_if = |set, flag| if set { flag } else { Self::empty() };
        only_if(flags.redelivery, Self::REDELIVERY) | only_if(flags.retry, Self::RETRY)
    }
}

impl From<&Identity> for ipc::Identity {
    fn from(identity: &Identity) -> Self {
        let Identity {
            package,
            user,
            process,
            pid,
            kind,
            on_behalf_of,
            remote_host,
        } = identity.clone();
        Self {
            package_name: package,
            user,
            process_name: process,
            pid,
            kind: kind.into(),
            on_behalf_of,
            remote_host,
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
