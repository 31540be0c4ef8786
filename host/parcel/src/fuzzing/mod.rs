//! A guest that is only a byte array, and the checks that the fuzz targets make with it.

pub(crate) mod random_types;

use self::random_types::RandomTypes;
use crate::lift::{CoreValue, Sender, Source, lift};
use crate::lower::{Destination, Receiver, lower};
use crate::text::Encoding;
use crate::types::{Abi, Kind, Layout, Type};
use crate::{Malformed, Parcel};

/// How many bytes of an input choose the type and the options. The rest are the data.
pub const HEADER: usize = 48;
const LIMIT: usize = 8 << 10;
const ENCODINGS: [Encoding; 3] = [Encoding::Utf8, Encoding::Utf16, Encoding::Latin1OrUtf16];

/// Whether it is owned, and its index.
type Handle = (bool, u32);

struct Guest<'t> {
    tuple: &'t Type,
    encoding: Encoding,
    memory: Vec<u8>,
    space_left: usize,
}

impl CoreValue for u64 {
    fn bits32(&self) -> u32 {
        *self as u32
    }

    fn bits64(&self) -> u64 {
        *self
    }
}

impl<'t> Sender for Guest<'t> {
    type Type = &'t Type;
    type Handle = Handle;
    type Error = Malformed;

    fn encoding(&self) -> Encoding {
        self.encoding
    }

    fn charge(&mut self, bytes: usize) -> bool {
        self.space_left
            .checked_sub(bytes)
            .map(|left| self.space_left = left)
            .is_some()
    }

    fn lift_handle(&mut self, ty: &Type, index: u32) -> Result<Handle, Malformed> {
        Ok((matches!(ty.kind(), Kind::Own(_)), index))
    }

    fn is_owned(handle: &Handle) -> bool {
        handle.0
    }
}

impl<'t> Receiver for &mut Guest<'t> {
    type Type = &'t Type;
    type Handle = Handle;
    type Value = u64;
    type Error = Malformed;

    fn encoding(&self) -> Encoding {
        self.encoding
    }

    fn memory(&mut self) -> &mut [u8] {
        &mut self.memory
    }

    fn allocate(&mut self, size: usize, align: usize) -> Result<usize, Malformed> {
        // UTF-16 can double a string.
        if size > 2 * LIMIT {
            return Err(Malformed::TooLarge);
        }
        let pointer = self.memory.len().next_multiple_of(align);
        self.memory.resize(pointer + size, 0xaa);
        Ok(pointer)
    }

    fn lower_handle(&mut self, _: &Type, handle: &Handle) -> Result<u32, Malformed> {
        Ok(handle.1)
    }

    fn core_value(bits: u64) -> u64 {
        bits
    }
}

impl<'t> Guest<'t> {
    fn new(tuple: &'t Type, encoding: Encoding, space_left: usize) -> Self {
        Self {
            tuple,
            encoding,
            memory: Vec::new(),
            space_left,
        }
    }

    fn receive(&mut self, parcel: &Parcel<Handle>) -> Result<[u64; Layout::MAX_FLAT], Malformed> {
        let (tuple, mut values) = (self.tuple, [0; Layout::MAX_FLAT]);
        lower(self, parcel, tuple, Destination::Flat(&mut values))?;
        Ok(values)
    }

    fn send(self, memory: &[u8], values: &[u64], in_memory: bool) -> Option<Parcel<Handle>> {
        let tuple = self.tuple;
        let source = if in_memory || tuple.layout().flat > Layout::MAX_FLAT {
            Source::Memory(values[0] as u32 as usize)
        } else {
            Source::Flat(values)
        };
        lift(self, memory, tuple, source).ok()?.ok()
    }
}

fn tuple_from(choices: &[u8]) -> Type {
    let mut choices = choices.iter();
    let pick = |below| {
        choices
            .next()
            .map_or(0, |&choice| usize::from(choice) % below)
    };
    let mut types = RandomTypes {
        pick,
        allow_borrow: true,
    };
    let fields = (0..=(types.pick)(2)).map(|_| types.ty(3));
    Type::new(Kind::Tuple(fields.collect())).unwrap()
}

/// Asserts that any guest can receive the parcel, and sends the same parcel back.
fn assert_crosses(tuple: &Type, parcel: &Parcel<Handle>) {
    for encoding in ENCODINGS {
        let mut guest = Guest::new(tuple, encoding, 4 * LIMIT);
        let values = guest.receive(parcel).unwrap();
        let memory = std::mem::take(&mut guest.memory);
        assert_eq!(
            guest.send(&memory, &values, false).as_ref(),
            Some(parcel),
            "{tuple} in {encoding:?}"
        );
    }
}

/// Reads a guest's memory. What is accepted must be within the limit, valid, and fit to pass on.
pub fn check_guest_memory(input: &[u8]) -> bool {
    let Some(([options, choices @ ..], memory)) = input.split_first_chunk::<HEADER>() else {
        return false;
    };
    let tuple = tuple_from(choices);
    let mut values = [0; Layout::MAX_FLAT];
    values
        .iter_mut()
        .zip(memory.as_chunks().0)
        .for_each(|(value, bytes)| *value = u64::from_le_bytes(*bytes));
    let guest = Guest::new(&tuple, ENCODINGS[usize::from(options % 3)], LIMIT);
    let Some(parcel) = guest.send(memory, &values, *options >= 128) else {
        return false;
    };
    assert!(parcel.size() <= LIMIT);
    let checked =
        Parcel::validate([&tuple], parcel.as_bytes(), parcel.handles.len(), LIMIT).unwrap();
    assert!(
        checked
            .handles
            .iter()
            .map(|ty| ty.kind().is_owned())
            .eq(parcel.handles.iter().map(|handle| handle.0))
    );
    assert_crosses(&tuple, &parcel);
    true
}

/// Validates bytes from another host. What is accepted must be safe to pass to a guest.
pub fn check_peer_bytes(input: &[u8]) -> bool {
    let Some(([handle_count, choices @ ..], bytes)) = input.split_first_chunk::<HEADER>() else {
        return false;
    };
    let (tuple, handle_count) = (
        tuple_from(choices),
        usize::from(handle_count.saturating_sub(200)),
    );
    let Ok(checked) = Parcel::validate([&tuple], bytes, handle_count, LIMIT) else {
        // Even if invalid bytes got through, they must not make the host panic.
        let mut parcel = Parcel::default();
        parcel.handles = std::iter::repeat_n((true, 0), handle_count).collect();
        parcel.data.put(bytes);
        for encoding in ENCODINGS {
            let _ = Guest::new(&tuple, encoding, LIMIT).receive(&parcel);
        }
        return false;
    };
    let Ok(parcel) =
        checked.try_map_handles(|ty| Ok::<_, std::convert::Infallible>((ty.kind().is_owned(), 7)));
    assert_crosses(&tuple, &parcel);
    true
}
