//! Passes handles through serde, whose data model has no place for them.
//!
//! A handle goes by as a newtype with a reserved name, while the handle itself waits in a
//! thread-local slot. Other formats see an error.

use std::any::Any;
use std::cell::Cell;
use std::fmt;
use std::marker::PhantomData;

use serde::{Deserializer, Serialize, Serializer, de, ser};

use super::ValueError;

pub(super) const NEWTYPE: &str = "$bindery::handle";

thread_local! {
    static SLOT: Cell<Option<Box<dyn Any>>> = const { Cell::new(None) };
}

/// For the `Serialize` of a type that wraps `H`, the handle of the parcel being made.
pub fn serialize_handle<H: Any, S: Serializer>(
    handle: H,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    with_handle(handle, || {
        serializer.serialize_newtype_struct(NEWTYPE, &OnlyInCalls)
    })
}

/// For the `Deserialize` of a type that wraps `H`, the handle of the parcel being read.
pub fn deserialize_handle<'de, H: Any, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<H, D::Error> {
    deserializer.deserialize_newtype_struct(NEWTYPE, HandleVisitor(PhantomData))
}

/// Keeps `handle` in the slot while `pass` runs, and no longer, even if it panics.
pub(super) fn with_handle<H: Any, R>(handle: H, pass: impl FnOnce() -> R) -> R {
    struct Withdraw;

    impl Drop for Withdraw {
        fn drop(&mut self) {
            drop(SLOT.take());
        }
    }

    SLOT.set(Some(Box::new(handle)));
    let _withdraw = Withdraw;
    pass()
}

pub(super) fn accept<H: Any>() -> Result<H, ValueError> {
    match SLOT.take().map(|handle| handle.downcast()) {
        Some(Ok(handle)) => Ok(*handle),
        _ => Err(ValueError::new(OnlyInCalls::MESSAGE)),
    }
}

struct OnlyInCalls;

impl OnlyInCalls {
    const MESSAGE: &str = "a binder can be passed only in a call's arguments or result";
}

impl Serialize for OnlyInCalls {
    fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
        Err(ser::Error::custom(Self::MESSAGE))
    }
}

struct HandleVisitor<H>(PhantomData<H>);

impl<H: Any> de::Visitor<'_> for HandleVisitor<H> {
    type Value = H;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a binder from a call's result")
    }

    fn visit_unit<E: de::Error>(self) -> Result<H, E> {
        accept().map_err(E::custom)
    }
}
