//! References to objects and resources in guests.

use std::fmt;

use bindery_parcel::{deserialize_handle, serialize_handle};
use serde::de::{DeserializeOwned, Error as _};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::invoke::{Argument, HostHandle, Invocation};
use crate::model::{RemoteError, Result};

/// A reference to an object, in a guest or [of your own](crate::Host::binder). It may appear anywhere in a call's arguments or result.
///
/// Two are equal if they refer to the same object. The guest is told when the last one is dropped.
#[derive(Clone)]
pub struct Binder(pub(super) HostHandle);

/// A resource that a guest defined. Pass it as the first argument of its methods.
///
/// Its destructor runs when the last clone is dropped.
#[derive(Clone)]
pub struct Resource(HostHandle);

impl Binder {
    /// The interface that the object was made for, without its version. Empty for a token.
    pub fn descriptor(&self) -> &str {
        &self.0.node.table.descriptor
    }

    /// Whether the object's process still runs. An object never comes back.
    pub fn is_alive(&self) -> bool {
        !self.0.node.owner.is_dead()
    }

    /// Calls one of the object's functions, as [`Connection::call`](crate::Connection::call) does.
    pub async fn call<R: DeserializeOwned>(
        &self,
        function: &str,
        args: impl Serialize,
    ) -> Result<R> {
        let call = Invocation::find(&self.0.operator, std::iter::once(&self.0.node), function)?;
        let args = call.encode(&args)?;
        call.decode(call.send(args).await?.ok_or(RemoteError::DeadObject)?)
    }
}

macro_rules! handle {
    ($name:ident, $is_it:ident) => {
        impl PartialEq for $name {
            fn eq(&self, other: &Self) -> bool {
                self.0.node == other.0.node
            }
        }

        impl Eq for $name {}

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                write!(
                    f,
                    "{}({} in {})",
                    stringify!($name),
                    self.0.node.id,
                    self.0.node.owner.identity
                )
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serialize_handle(Argument::Held(self.0.clone()), serializer)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let handle: HostHandle = deserialize_handle(deserializer)?;
                if !handle.node.$is_it() {
                    return Err(D::Error::custom(concat!(
                        "this handle is not a `",
                        stringify!($name),
                        "`"
                    )));
                }
                Ok(Self(handle))
            }
        }
    };
}

handle!(Binder, is_object);
handle!(Resource, is_resource);
