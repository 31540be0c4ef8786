//! A stream's item of any type, through items that wasmtime hides from its docs.
//!
//! wasmtime counts items, so a batch goes as one slot for each. The first slot holds the whole
//! batch, and the others nothing. A slot claims to take no memory, which makes wasmtime's checks of
//! bounds and alignment empty: the walk makes its own, in safe code.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::mem::MaybeUninit;

use wasmtime::component::__internal::{
    CanonicalAbiInfo, InstanceType, InterfaceType, LiftContext, LowerContext,
};
use wasmtime::component::{ComponentType, Lift, Lower, ReadBuffer, WriteBuffer};
use wasmtime::{Result, ValRaw, bail};

use crate::engine::address_of;
use crate::guest::GuestType;
use crate::lift::lift_items;
use crate::lower::lower_items;
use crate::{Batch, BatchLimits, GuestHandle, Malformed, TooLarge};

pub(super) type Written = Result<Batch<GuestHandle>, Box<TooLarge<GuestHandle>>>;

#[derive(Default)]
pub(super) struct Slot(pub(super) Option<Box<Written>>);

thread_local! {
    /// Set only while [`with_limits`] runs, and taken by the first slot to be lifted.
    static LIMITS: Cell<Option<BatchLimits>> = const { Cell::new(None) };
}

/// Runs `read`, in which wasmtime lifts slots. It has no way to pass them a parameter.
// Never inlined: a fiber can change threads, so the cell's address must not be kept.
#[inline(never)]
pub(super) fn with_limits<R>(limits: BatchLimits, read: impl FnOnce() -> R) -> R {
    LIMITS.set(Some(limits));
    let outcome = read();
    LIMITS.set(None);
    outcome
}

// SAFETY: a slot is never in core values, and its walks check every access to memory.
unsafe impl ComponentType for Slot {
    type Lower = [ValRaw; 0];
    const ABI: CanonicalAbiInfo = CanonicalAbiInfo::ZERO;

    fn typecheck(_: &InterfaceType, _: &InstanceType<'_>) -> Result<()> {
        Ok(())
    }
}

// SAFETY: as above.
unsafe impl Lift for Slot {
    fn linear_lift_from_flat(
        _: &mut LiftContext<'_>,
        _: InterfaceType,
        _: &Self::Lower,
    ) -> Result<Self> {
        bail!(Malformed::Unsupported)
    }

    /// Each slot is given the address of the first item.
    fn linear_lift_from_memory(
        cx: &mut LiftContext<'_>,
        ty: InterfaceType,
        start: &[u8],
    ) -> Result<Self> {
        let Some(limits) = LIMITS.take() else {
            return Ok(Self(None));
        };
        let (memory, types, pointer) = (cx.memory(), cx.types, address_of(cx, start));
        let (count, sent) = lift_items(cx, memory, GuestType { types, ty }, pointer, limits)?;
        Ok(Self(Some(Box::new(sent.map(|it| Batch::new(it, count))))))
    }
}

// SAFETY: as above.
unsafe impl Lower for Slot {
    fn linear_lower_to_flat<T>(
        &self,
        _: &mut LowerContext<'_, T>,
        _: InterfaceType,
        _: &mut MaybeUninit<Self::Lower>,
    ) -> Result<()> {
        bail!(Malformed::Unsupported)
    }

    /// Each slot is given the address of the first item.
    fn linear_lower_to_memory<T>(
        &self,
        cx: &mut LowerContext<'_, T>,
        ty: InterfaceType,
        pointer: usize,
    ) -> Result<()> {
        let Some(Ok(batch)) = self.0.as_deref() else {
            return Ok(());
        };
        let types = cx.types;
        lower_items(cx, batch, GuestType { types, ty }, pointer)
    }
}

/// What wasmtime reads a batch into. It takes the drop in capacity for the number of items read.
pub(super) struct Reading<I> {
    pub first: Option<I>,
    capacity: usize,
}

impl<I> Reading<I> {
    pub fn new(capacity: usize) -> Self {
        Self {
            first: None,
            capacity,
        }
    }
}

impl<I: Token> ReadBuffer<I> for Reading<I> {
    fn extend<Tokens: IntoIterator<Item = I>>(&mut self, tokens: Tokens) {
        for token in tokens {
            self.capacity = self.capacity.saturating_sub(token.items());
            self.first.get_or_insert(token);
        }
    }

    fn remaining_capacity(&self) -> usize {
        self.capacity
    }

    /// The guest has passed on a stream that it was given, so the batch has been made already.
    fn move_from(&mut self, input: &mut dyn WriteBuffer<I>, count: usize) {
        let count = (input.remaining().first()).map_or(count, |it| it.items().max(count));
        let count = count.min(input.remaining().len());
        let mut tokens = Vec::with_capacity(count);
        tokens.move_from(input, count);
        ReadBuffer::extend(self, tokens);
    }
}

/// The Rust type that stands for an item, where that is not a byte.
pub(super) trait Token: Default + Send + Sync + 'static {
    fn first_of(batch: Batch<GuestHandle>) -> Self;

    /// How many items it holds.
    fn items(&self) -> usize;
}

impl Token for Slot {
    fn first_of(batch: Batch<GuestHandle>) -> Self {
        Self(Some(Box::new(Ok(batch))))
    }

    fn items(&self) -> usize {
        (self.0.as_deref()).map_or(0, |written| written.as_ref().map_or(1, Batch::len))
    }
}

impl Token for () {
    fn first_of(_: Batch<GuestHandle>) {}

    fn items(&self) -> usize {
        1
    }
}
