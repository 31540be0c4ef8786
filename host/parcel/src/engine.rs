//! Wasmtime's `Lift` and `Lower` for parcels, through items that it hides from its docs.
//!
//! Those traits are unsafe because wasmtime trusts an implementation on three points:
//!
//! - `Lower` is a run of `ValRaw`. Here it is always an array of them.
//! - Lowering to core values sets all of them. Here the array is zeroed first.
//! - The value fits the function's type. Here there is no fixed type to get wrong: the walk
//!   follows the type that wasmtime hands over, in safe code that checks every access.
#![allow(unsafe_code)]

use std::mem::MaybeUninit;

use wasmtime::component::__internal::{
    CanonicalAbiInfo, ComponentTypes, InstanceType, InterfaceType, LiftContext, LowerContext,
};
use wasmtime::component::{ComponentNamedList, ComponentType, Func, Lift, Lower, TypedFunc};
use wasmtime::{Result, ValRaw, ensure};

use super::guest::GuestType;
use super::lift::{Source, lift};
use super::lower::{Destination, lower};
use super::{GuestHandle, Lifted, Malformed, Parcel};
use crate::types::{Abi, Layout};

/// An import's arguments, in `FLAT` core values. `FLAT` is also zero if they are passed in memory.
pub(crate) struct ImportArguments<const FLAT: usize>(pub(crate) Lifted);

/// An export's arguments. A function ignores the core values past those that it takes.
pub(crate) struct ExportArguments<'a>(pub(crate) &'a Parcel<GuestHandle>);

/// An export's result: nothing, one core value, or a pointer.
pub struct ExportResult(pub Lifted);

/// The arguments of a task, which are lowered after the function that started it has returned.
pub(crate) struct TaskArguments(pub(crate) Parcel<GuestHandle>);

/// A task's result, which `task.return` passes in `FLAT` core values. `FLAT` is one more than
/// [`Layout::MAX_FLAT`] if they are too many for that.
pub(crate) struct TaskResult<const FLAT: usize>(pub(crate) Lifted);

/// The function's result must flatten to `FLAT` core values. wasmtime panics if it has fewer.
pub(crate) fn as_task<const FLAT: usize>(func: Func) -> TypedFunc<TaskArguments, TaskResult<FLAT>> {
    // SAFETY: the two types accept every function, and wasmtime checks the number of core values.
    unsafe { TypedFunc::new_unchecked(func) }
}

pub(crate) type AnyExport<'a> = TypedFunc<ExportArguments<'a>, ExportResult>;

pub(crate) fn any_export(func: Func) -> AnyExport<'static> {
    // SAFETY: the two types accept every function: see their `typecheck`.
    unsafe { TypedFunc::new_unchecked(func) }
}

/// Declares a tuple of any types that occupies `$flat` core values. It passes the type check if
/// `$fits` accepts the number of core values that the real type flattens to.
macro_rules! any_tuple {
    ([$($generics:tt)*] $name:ty, $flat:expr, $fits:expr) => {
        // SAFETY: see the top of this module.
        unsafe impl<$($generics)*> ComponentType for $name {
            type Lower = [ValRaw; $flat];
            // The true size is known only from the type, and is checked during the walk.
            const ABI: CanonicalAbiInfo = CanonicalAbiInfo::ZERO;

            fn typecheck(ty: &InterfaceType, instance: &InstanceType<'_>) -> Result<()> {
                check_flat(*ty, instance, $fits)
            }
        }

        // SAFETY: wasmtime hands such a list its tuple type, which is what the walk expects.
        unsafe impl<$($generics)*> ComponentNamedList for $name {}
    };
}

any_tuple!([const FLAT: usize] ImportArguments<FLAT>, FLAT, |flat| FLAT == flat_params(flat));
any_tuple!([] ExportArguments<'_>, Layout::MAX_FLAT, |_| true);
any_tuple!([] ExportResult, 1, |_| true);
any_tuple!([] TaskArguments, Layout::MAX_FLAT, |_| true);
any_tuple!([const FLAT: usize] TaskResult<FLAT>, FLAT, |_| true);
// A parcel itself is the result of an import that has one, so a handler's future needs no wrapping.
any_tuple!([] Parcel<GuestHandle>, 1, |flat| flat > 0);

/// The `FLAT` of [`ImportArguments`] for parameters that flatten to this many core values.
pub(crate) fn flat_params(flat: usize) -> usize {
    if flat <= Layout::MAX_FLAT { flat } else { 0 }
}

fn check_flat(
    ty: InterfaceType,
    instance: &InstanceType<'_>,
    fits: fn(usize) -> bool,
) -> Result<()> {
    let flat = GuestType {
        types: instance.types,
        ty,
    }
    .layout()
    .flat;
    ensure!(fits(flat), "the import was defined for another signature");
    Ok(())
}

/// Lifts a tuple that wasmtime knows to be in core values, or else in memory.
macro_rules! lift_tuple {
    ($name:ident) => {
        // SAFETY: see the top of this module.
        unsafe impl<const FLAT: usize> Lift for $name<FLAT> {
            #[inline]
            fn linear_lift_from_flat(
                cx: &mut LiftContext<'_>,
                ty: InterfaceType,
                values: &Self::Lower,
            ) -> Result<Self> {
                lift_tuple(cx, ty, Source::Flat(values)).map(Self)
            }

            fn linear_lift_from_memory(
                cx: &mut LiftContext<'_>,
                ty: InterfaceType,
                start: &[u8],
            ) -> Result<Self> {
                lift_tuple(cx, ty, Source::Memory(address_of(cx, start))).map(Self)
            }
        }
    };
}

lift_tuple!(ImportArguments);
lift_tuple!(TaskResult);

// SAFETY: see the top of this module.
unsafe impl Lift for ExportResult {
    #[inline]
    fn linear_lift_from_flat(
        cx: &mut LiftContext<'_>,
        ty: InterfaceType,
        values: &Self::Lower,
    ) -> Result<Self> {
        let source = match (GuestType {
            types: cx.types,
            ty,
        })
        .layout()
        .flat
        {
            0 | 1 => Source::Flat(values),
            _ => Source::Memory(values[0].get_u32() as usize),
        };
        lift_tuple(cx, ty, source).map(Self)
    }

    fn linear_lift_from_memory(
        cx: &mut LiftContext<'_>,
        ty: InterfaceType,
        start: &[u8],
    ) -> Result<Self> {
        lift_tuple(cx, ty, Source::Memory(address_of(cx, start))).map(Self)
    }
}

// SAFETY: see the top of this module.
unsafe impl Lower for ExportArguments<'_> {
    #[inline]
    fn linear_lower_to_flat<T>(
        &self,
        cx: &mut LowerContext<'_, T>,
        ty: InterfaceType,
        values: &mut MaybeUninit<Self::Lower>,
    ) -> Result<()> {
        lower_tuple(cx, ty, self.0, zeroed(values))
    }

    fn linear_lower_to_memory<T>(
        &self,
        cx: &mut LowerContext<'_, T>,
        ty: InterfaceType,
        pointer: usize,
    ) -> Result<()> {
        self.0.linear_lower_to_memory(cx, ty, pointer)
    }
}

// SAFETY: see the top of this module.
unsafe impl Lower for TaskArguments {
    fn linear_lower_to_flat<T>(
        &self,
        cx: &mut LowerContext<'_, T>,
        ty: InterfaceType,
        values: &mut MaybeUninit<Self::Lower>,
    ) -> Result<()> {
        ExportArguments(&self.0).linear_lower_to_flat(cx, ty, values)
    }

    fn linear_lower_to_memory<T>(
        &self,
        cx: &mut LowerContext<'_, T>,
        ty: InterfaceType,
        pointer: usize,
    ) -> Result<()> {
        self.0.linear_lower_to_memory(cx, ty, pointer)
    }
}

// SAFETY: see the top of this module.
unsafe impl Lower for Parcel<GuestHandle> {
    #[inline]
    fn linear_lower_to_flat<T>(
        &self,
        cx: &mut LowerContext<'_, T>,
        ty: InterfaceType,
        values: &mut MaybeUninit<Self::Lower>,
    ) -> Result<()> {
        lower_tuple(cx, ty, self, zeroed(values))
    }

    #[inline]
    fn linear_lower_to_memory<T>(
        &self,
        cx: &mut LowerContext<'_, T>,
        ty: InterfaceType,
        pointer: usize,
    ) -> Result<()> {
        lower_tuple(cx, ty, self, Destination::Memory(pointer))
    }
}

/// Wasmtime passes a slice of the declared size, which is zero, so only its address is used.
pub(crate) fn address_of(cx: &LiftContext<'_>, start: &[u8]) -> usize {
    (start.as_ptr().addr()).wrapping_sub(cx.memory().as_ptr().addr())
}

#[inline]
fn zeroed<const FLAT: usize>(values: &mut MaybeUninit<[ValRaw; FLAT]>) -> Destination<'_, ValRaw> {
    Destination::Flat(values.write([ValRaw::u64(0); FLAT]))
}

#[inline(never)]
fn lift_tuple(
    cx: &mut LiftContext<'_>,
    ty: InterfaceType,
    source: Source<'_, ValRaw>,
) -> Result<Lifted> {
    let (memory, types) = (cx.memory(), cx.types);
    lift(cx, memory, tuple(types, ty)?, source)
}

#[inline(never)]
fn lower_tuple<T>(
    cx: &mut LowerContext<'_, T>,
    ty: InterfaceType,
    parcel: &Parcel<GuestHandle>,
    destination: Destination<'_, ValRaw>,
) -> Result<()> {
    let types = cx.types;
    lower(cx, parcel, tuple(types, ty)?, destination)
}

/// Checked here so that the walk is compiled for a tuple alone.
#[inline(always)]
fn tuple(types: &ComponentTypes, ty: InterfaceType) -> Result<GuestType<'_>> {
    ensure!(
        matches!(ty, InterfaceType::Tuple(_)),
        Malformed::Unsupported
    );
    Ok(GuestType { types, ty })
}

/// Gives the index that a resource or a stream gets in the guest. `ty` must be of that kind.
pub(crate) fn lower_index<T>(
    cx: &mut LowerContext<'_, T>,
    ty: InterfaceType,
    handle: &impl Lower<Lower = ValRaw>,
) -> Result<u32> {
    let mut index = MaybeUninit::new(ValRaw::u64(0));
    handle.linear_lower_to_flat(cx, ty, &mut index)?;
    // SAFETY: it was initialised above, and lowering only ever writes a value to it.
    Ok(unsafe { index.assume_init() }.get_u32())
}
