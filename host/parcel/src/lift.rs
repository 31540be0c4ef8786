//! Reads values out of a guest into a parcel, making every check of the canonical ABI.

use super::contents::Contents;
use super::cursor::{number_at, pair_at, region};
use super::item::Item;
use super::plan::{Plan, Step};
use super::simple_list::SimpleList;
use super::text::{Encoding, Text};
use super::{BatchLimits, Malformed, Parcel, TooLarge};
use crate::types::{Abi, Layout, Shape};

/// Whatever the configured limit, a string must fit in 31 bits of length once it is UTF-16.
pub(crate) const MAX_MESSAGE: usize = (1 << 30) - 1;
/// What a handle counts for against the limit: about what the host holds for one.
pub(crate) const HANDLE_COST: usize = 64;
/// After a message exceeds its limit, the most bytes and types to search for its owned handles.
const MAX_SWEEP: usize = 16 << 20;

/// The guest that values come from, apart from its memory.
pub(crate) trait Sender {
    type Type: Abi;
    type Handle;
    type Error: From<Malformed>;

    fn encoding(&self) -> Encoding;

    /// Counts `bytes` against the limit on a message. False if they do not fit.
    fn charge(&mut self, bytes: usize) -> bool;

    /// Takes or borrows the handle at `index` in the guest's table.
    fn lift_handle(&mut self, ty: Self::Type, index: u32) -> Result<Self::Handle, Self::Error>;

    fn is_owned(handle: &Self::Handle) -> bool;
}

/// A core value. Only as many bits as its type has may be read.
pub(crate) trait CoreValue {
    fn bits32(&self) -> u32;
    fn bits64(&self) -> u64;
}

/// Where a tuple of arguments or results is.
pub(crate) enum Source<'a, V> {
    Flat(&'a [V]),
    Memory(usize),
}

/// The outer error is the sender's fault, and the inner one is not.
pub(crate) type Outcome<H, E> = Result<Sent<H>, E>;
type Sent<H> = Result<Parcel<H>, Box<TooLarge<H>>>;

#[inline(always)]
pub(crate) fn lift<S: Sender>(
    sender: S,
    memory: &[u8],
    tuple: S::Type,
    source: Source<'_, impl CoreValue>,
) -> Outcome<S::Handle, S::Error> {
    let mut parcel = Parcel::default();
    let mut lifter = Lifter {
        sender,
        memory,
        parcel: &mut parcel,
        space_left: MAX_MESSAGE,
        sweep: None,
    };
    let Layout { size, align, .. } = tuple.layout();
    lifter.charge(size);
    // The outermost fields are walked inline, which saves most messages their only function call.
    match source {
        Source::Flat(mut values) => {
            for field in tuple.fields() {
                lifter.flat(field, &mut values)?;
            }
        }
        Source::Memory(pointer) => {
            let bytes = region(memory, pointer, size, align)?;
            for (offset, field) in tuple.placed_fields() {
                lifter.load(field, bytes, offset)?;
            }
        }
    }
    Ok(match lifter.sweep {
        None => Ok(parcel),
        Some(_) => Err(too_large::<S>(parcel)),
    })
}

/// Lifts the first of a stream's items that lie at `pointer`, and returns how many with them.
///
/// That is at least one, which alone may be too large. Items with handles must come one at a time.
pub(crate) fn lift_items<S: Sender>(
    sender: S,
    memory: &[u8],
    item: S::Type,
    pointer: usize,
    most: BatchLimits,
) -> Result<(usize, Sent<S::Handle>), S::Error> {
    let Layout {
        size: size @ 1..,
        align,
        ..
    } = item.layout()
    else {
        return Err(Malformed::Unsupported.into());
    };
    let items = region(memory, pointer, most.items.saturating_mul(size), align)?;
    let (mut parcel, limit) = (Parcel::default(), most.message.min(MAX_MESSAGE));
    if size <= limit && Plan::new(Item([item])).is_plain(size) {
        let count = (most.bytes.min(limit) / size).max(1).min(most.items);
        parcel.data.put(&items[..count * size]);
        return Ok((count, Ok(parcel)));
    }
    let mut lifter = Lifter {
        sender,
        memory,
        parcel: &mut parcel,
        space_left: limit,
        sweep: None,
    };
    let mut count = 0;
    for bytes in items.chunks_exact(size) {
        let size_before = lifter.parcel.data.len();
        lifter.charge(size);
        lifter.load_part(item, bytes, 0)?;
        if lifter.sweep.is_some() {
            if count == 0 {
                return Ok((1, Err(too_large::<S>(parcel))));
            }
            // It may fit in a batch of its own.
            lifter.parcel.data.truncate(size_before);
            break;
        }
        count += 1;
        if limit - lifter.space_left >= most.bytes {
            break;
        }
    }
    Ok((count, Ok(parcel)))
}

#[cold]
fn too_large<S: Sender>(mut parcel: Parcel<S::Handle>) -> Box<TooLarge<S::Handle>> {
    let handles = parcel.handles.take().into_iter();
    Box::new(TooLarge {
        handles: handles.filter(S::is_owned).collect(),
    })
}

struct Lifter<'m, S: Sender> {
    sender: S,
    memory: &'m [u8],
    parcel: &'m mut Contents<S::Handle>,
    space_left: usize,
    /// Set once the limit is exceeded. It is the work still allowed for sweeping up the remaining
    /// owned handles. The sender believes that it gave them away, so it would never drop them.
    sweep: Option<usize>,
}

impl<A: Abi, S: Sender<Type = A>> Lifter<'_, S> {
    #[inline(always)]
    fn charge(&mut self, bytes: usize) -> bool {
        if self.sweep.is_none() {
            if bytes <= self.space_left && self.sender.charge(bytes) {
                self.space_left -= bytes;
                return true;
            }
            self.sweep = Some(MAX_SWEEP);
        }
        false
    }

    /// A record of one field takes time to walk but has no bytes of its own, and a guest could put
    /// a hundred of them around every byte. Each counts as one, so the limit bounds the time too.
    #[inline]
    fn charge_wrappers(&mut self, count: usize) {
        if count > 0 && !self.charge(count) {
            self.spend_on_sweep(count);
        }
    }

    // Only compound values take a function call. Fields that are numbers are handled inline.
    #[inline(never)]
    fn flat_fields(&mut self, ty: A, values: &mut &[impl CoreValue]) -> Result<(), S::Error> {
        for field in ty.fields() {
            self.flat(field, values)?;
        }
        Ok(())
    }

    #[inline(never)]
    fn flat_items(
        &mut self,
        item: A,
        count: usize,
        values: &mut &[impl CoreValue],
    ) -> Result<(), S::Error> {
        (0..count).try_for_each(|_| self.flat(item, values))
    }

    #[inline(never)]
    fn flat_case(
        &mut self,
        ty: A,
        tag_size: usize,
        values: &mut &[impl CoreValue],
    ) -> Result<(), S::Error> {
        let Some([tag, shared @ ..]) = values.split_off(..ty.layout().flat) else {
            return Err(Malformed::Truncated.into());
        };
        match self.tag(ty, tag.bits32().into(), tag_size)? {
            Some(payload) => self.flat(payload, &mut { shared }),
            None => Ok(()),
        }
    }

    #[inline(always)]
    fn flat(&mut self, ty: A, values: &mut &[impl CoreValue]) -> Result<(), S::Error> {
        let mut next = || values.split_off_first().ok_or(Malformed::Truncated);
        match ty.shape() {
            Shape::Number { size: 8, .. } => self.parcel.data.put_number(next()?.bits64(), 8),
            Shape::Number { size, .. } => {
                self.parcel.data.put_number(next()?.bits32().into(), size)
            }
            Shape::String => {
                let (pointer, length) = (next()?.bits32(), next()?.bits32());
                self.text(self.sender.encoding(), pointer as usize, length as usize)?;
            }
            Shape::List(item) => {
                let (pointer, count) = (next()?.bits32(), next()?.bits32());
                self.list(Item([item]), pointer as usize, count as usize)?;
            }
            Shape::Map(key, value) => {
                let (pointer, count) = (next()?.bits32(), next()?.bits32());
                self.list(Item([key, value]), pointer as usize, count as usize)?;
            }
            Shape::FixedList(item, count) => self.flat_items(item, count, values)?,
            Shape::Fields => self.flat_fields(ty, values)?,
            Shape::Cases { tag_size, .. } => self.flat_case(ty, tag_size, values)?,
            shape => self.checked_scalar(ty, shape, next()?.bits32())?,
        }
        Ok(())
    }

    #[inline(never)]
    fn load_fields(&mut self, ty: A, bytes: &[u8], offset: usize) -> Result<(), S::Error> {
        for (inner, field) in ty.placed_fields() {
            self.load(field, bytes, offset + inner)?;
        }
        Ok(())
    }

    #[inline(never)]
    fn load_part(&mut self, ty: A, bytes: &[u8], offset: usize) -> Result<(), S::Error> {
        self.load(ty, bytes, offset)
    }

    #[inline(always)]
    fn load(&mut self, ty: A, bytes: &[u8], offset: usize) -> Result<(), S::Error> {
        let number = |size| number_at(bytes, offset, size).ok_or(Malformed::OutOfBounds);
        match ty.shape() {
            Shape::Number { size, .. } => self.parcel.data.put_number(number(size)?, size),
            Shape::String => {
                let (pointer, length) = pair_at(bytes, offset)?;
                self.text(self.sender.encoding(), pointer, length)?;
            }
            Shape::List(item) => {
                let (pointer, count) = pair_at(bytes, offset)?;
                self.list(Item([item]), pointer, count)?;
            }
            Shape::Map(key, value) => {
                let (pointer, count) = pair_at(bytes, offset)?;
                self.list(Item([key, value]), pointer, count)?;
            }
            Shape::FixedList(item, count) => self.fixed_list(Item([item]), count, bytes, offset)?,
            Shape::Fields => {
                self.charge_wrappers(ty.is_wrapper().into());
                self.load_fields(ty, bytes, offset)?;
            }
            Shape::Cases {
                tag_size,
                payload_offset,
            } => {
                if let Some(payload) = self.tag(ty, number(tag_size)?, tag_size)? {
                    self.load_part(payload, bytes, offset + payload_offset)?;
                }
            }
            shape @ Shape::Bool => self.checked_scalar(ty, shape, number(1)? as u32)?,
            shape @ Shape::Flags { size, .. } => {
                self.checked_scalar(ty, shape, number(size)? as u32)?
            }
            shape => self.checked_scalar(ty, shape, number(4)? as u32)?,
        }
        Ok(())
    }

    /// Lifts a value of at most 32 bits, some of whose bit patterns must be refused or normalised.
    #[inline(always)]
    fn checked_scalar(&mut self, ty: A, shape: Shape<A>, bits: u32) -> Result<(), S::Error> {
        let data = &mut self.parcel.data;
        match shape {
            Shape::Bool => data.put_number((bits != 0).into(), 1),
            Shape::Char => data.put_number(char::from_u32(bits).ok_or(Malformed::Char)?.into(), 4),
            Shape::Flags { size, mask } => data.put_number(u64::from(bits) & mask, size),
            Shape::Handle { own } => {
                if self.charge(HANDLE_COST) || own {
                    self.parcel.handles.push(self.sender.lift_handle(ty, bits)?);
                }
            }
            _ => return Err(Malformed::Unsupported.into()),
        }
        Ok(())
    }

    /// Adds a tag, and gives the type of its payload.
    #[inline(always)]
    fn tag(&mut self, ty: A, tag: u64, size: usize) -> Result<Option<A>, Malformed> {
        self.parcel.data.put_number(tag, size);
        ty.case(tag as usize).ok_or(Malformed::Discriminant)
    }

    #[inline(never)]
    fn text(&mut self, encoding: Encoding, pointer: usize, length: usize) -> Result<(), Malformed> {
        let text = Text::with_length(encoding, length);
        let bytes = region(self.memory, pointer, text.size, text.align)?;
        if self.charge(text.size) {
            let charged_end = self.parcel.data.len() + 4 + text.size;
            text.read(bytes, &mut self.parcel.data)?;
            // As UTF-8 it may have grown, to twice its size at most.
            if self.parcel.data.len() > charged_end {
                self.charge(self.parcel.data.len() - charged_end);
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn list<const PARTS: usize>(
        &mut self,
        item: Item<A, PARTS>,
        pointer: usize,
        count: usize,
    ) -> Result<(), S::Error> {
        // No type is empty, so charging for the bytes bounds the count too.
        let Layout {
            size: item_size @ 1..,
            align,
            ..
        } = item.layout()
        else {
            return Err(Malformed::Unsupported.into());
        };
        let items = region(self.memory, pointer, count.saturating_mul(item_size), align)?;
        if !self.charge(items.len()) {
            return self.sweep_list(item, items, item_size);
        }
        self.parcel.data.put_length(count);
        if count == 0 {
            return Ok(());
        }
        self.items(item, items, item_size)
    }

    /// Its bytes were charged for with those of the value that it lies in.
    #[inline(never)]
    fn fixed_list(
        &mut self,
        item: Item<A, 1>,
        count: usize,
        bytes: &[u8],
        offset: usize,
    ) -> Result<(), S::Error> {
        let item_size @ 1.. = item.layout().size else {
            return Err(Malformed::Unsupported.into());
        };
        let items = region(bytes, offset, count.saturating_mul(item_size), 1)?;
        self.charge_wrappers((count == 1).into());
        match self.sweep {
            None => self.items(item, items, item_size),
            Some(_) => self.sweep_list(item, items, item_size),
        }
    }

    #[inline(always)]
    fn items<const PARTS: usize>(
        &mut self,
        item: Item<A, PARTS>,
        items: &[u8],
        item_size: usize,
    ) -> Result<(), S::Error> {
        let plan = Plan::new(item);
        self.charge_wrappers(plan.wrappers);
        if plan.is_plain(item_size) {
            self.parcel.data.put(items);
            return Ok(());
        }
        let (steps, encoding) = (plan.steps(), self.sender.encoding());
        if encoding == Encoding::Utf8 && plan.is_simple() {
            let simple_list = SimpleList {
                memory: self.memory,
                items,
                item_size,
                plan: &plan,
            };
            let text_size = simple_list.text_size()?;
            if self.charge(text_size) {
                simple_list.read(text_size, &mut self.parcel.data)?;
            }
            return Ok(());
        }
        for bytes in items.chunks_exact(item_size) {
            if self.sweep == Some(0) {
                break;
            }
            for &(offset, step) in steps {
                match step {
                    Step::Copy(size) => self.parcel.data.put(region(bytes, offset, size, 1)?),
                    Step::Text => {
                        let (pointer, length) = pair_at(bytes, offset)?;
                        self.text(encoding, pointer, length)?;
                    }
                    Step::Value(ty) => self.load_part(ty, bytes, offset)?,
                }
            }
        }
        Ok(())
    }

    /// Takes the owned handles from a list that is past the limit, and keeps nothing else of it.
    #[cold]
    fn sweep_list<const PARTS: usize>(
        &mut self,
        item: Item<A, PARTS>,
        items: &[u8],
        item_size: usize,
    ) -> Result<(), S::Error> {
        if item.0.into_iter().any(|part| self.may_hold_owned(part)) {
            for bytes in items.chunks_exact(item_size) {
                if !self.spend_on_sweep(item_size) {
                    break;
                }
                self.parcel.data.truncate(0);
                for (offset, part) in item.placed_parts() {
                    self.load_part(part, bytes, offset)?;
                }
            }
        }
        Ok(())
    }

    fn may_hold_owned(&mut self, ty: A) -> bool {
        self.spend_on_sweep(1)
            && match ty.shape() {
                Shape::Handle { own } => own,
                Shape::List(item) | Shape::FixedList(item, _) => self.may_hold_owned(item),
                Shape::Map(key, value) => self.may_hold_owned(key) || self.may_hold_owned(value),
                Shape::Fields => ty.fields().any(|field| self.may_hold_owned(field)),
                Shape::Cases { .. } => {
                    (0..)
                        .map_while(|index| ty.case(index))
                        .any(|payload| match payload {
                            Some(payload) => self.may_hold_owned(payload),
                            None => !self.spend_on_sweep(1),
                        })
                }
                _ => false,
            }
    }

    fn spend_on_sweep(&mut self, work: usize) -> bool {
        let left = self.sweep.and_then(|left| left.checked_sub(work));
        self.sweep = Some(left.unwrap_or(0));
        left.is_some()
    }
}
