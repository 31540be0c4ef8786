//! A wasmtime guest as the sender or the receiver of a parcel.

use wasmtime::component::__internal::{ComponentTypes, InterfaceType, LiftContext, LowerContext};
use wasmtime::component::{ComponentType, Lift, ResourceAny, ResourceDynamic, ResourceType};
use wasmtime::{Error, Result, ValRaw, bail};
use wasmtime_environ::component::{StringEncoding, TypeResourceTableIndex, VariantInfo};

use super::lift::{CoreValue, Sender};
use super::lower::Receiver;
use super::text::Encoding;
use super::{GuestStream, Malformed, Parcel, TooLarge, engine};
use crate::types::{Abi, Layout, Shape};

/// Marks the host resource `binder` of `bindery:os/ipc`.
pub struct BinderHandle;

/// A handle as one `Store` knows it.
#[derive(Clone, Debug, PartialEq)]
// A tag of one byte would leave the fields to be copied in pieces that straddle each other.
#[repr(u32)]
pub enum GuestHandle {
    /// Of the type `ResourceType::host::<BinderHandle>()`.
    Binder { rep: u32, own: bool },
    /// Of the type `ResourceType::host_dynamic(ty)`: it stands for another process's resource.
    Proxy { rep: u32, ty: u32, own: bool },
    /// A resource of the guest's own. The host owns it once it is lifted, and it is lent or given
    /// back as the type says. Boxed, since it would double the size of every parcel.
    Defined(Box<ResourceAny>),
    /// The end that a stream or a future is read from.
    Stream(GuestStream),
}

/// What a guest sent.
pub type Lifted = Result<Parcel<GuestHandle>, Box<TooLarge<GuestHandle>>>;

/// A type as wasmtime has it during a call.
#[derive(Clone, Copy)]
pub(crate) struct GuestType<'a> {
    pub(crate) types: &'a ComponentTypes,
    pub(crate) ty: InterfaceType,
}

impl GuestType<'_> {
    #[inline]
    fn part(self, ty: InterfaceType) -> Self {
        Self { ty, ..self }
    }
}

impl Abi for GuestType<'_> {
    #[inline(always)]
    fn shape(self) -> Shape<Self> {
        let cases = |info: &VariantInfo| Shape::Cases {
            tag_size: info.size.into(),
            payload_offset: info.payload_offset32 as usize,
        };
        match self.ty {
            InterfaceType::Bool => Shape::Bool,
            InterfaceType::S8 => Shape::signed(1),
            InterfaceType::U8 => Shape::unsigned(1),
            InterfaceType::S16 => Shape::signed(2),
            InterfaceType::U16 => Shape::unsigned(2),
            InterfaceType::S32 => Shape::signed(4),
            InterfaceType::U32 | InterfaceType::Float32 => Shape::unsigned(4),
            InterfaceType::S64 => Shape::signed(8),
            InterfaceType::U64 | InterfaceType::Float64 => Shape::unsigned(8),
            InterfaceType::Char => Shape::Char,
            InterfaceType::String => Shape::String,
            InterfaceType::List(list) => Shape::List(self.part(self.types[list].element)),
            InterfaceType::FixedLengthList(list) => {
                let list = &self.types[list];
                Shape::FixedList(self.part(list.element), list.size as usize)
            }
            InterfaceType::Map(map) => {
                let map = &self.types[map];
                Shape::Map(self.part(map.key), self.part(map.value))
            }
            InterfaceType::Record(_) | InterfaceType::Tuple(_) => Shape::Fields,
            InterfaceType::Variant(index) => cases(&self.types[index].info),
            InterfaceType::Enum(index) => cases(&self.types[index].info),
            InterfaceType::Option(index) => cases(&self.types[index].info),
            InterfaceType::Result(index) => cases(&self.types[index].info),
            InterfaceType::Flags(index) => Shape::flags(self.types[index].names.len()),
            InterfaceType::Own(_) | InterfaceType::Stream(_) | InterfaceType::Future(_) => {
                Shape::Handle { own: true }
            }
            InterfaceType::Borrow(_) => Shape::Handle { own: false },
            InterfaceType::ErrorContext(_) => Shape::Unsupported,
        }
    }

    #[inline(always)]
    fn layout(self) -> Layout {
        // Wasmtime's own lookup is not inlined, so the commonest types skip it.
        let abi = match self.ty {
            InterfaceType::Tuple(index) => &self.types[index].abi,
            InterfaceType::Result(index) => &self.types[index].abi,
            other => self.types.canonical_abi(&{ other }),
        };
        Layout {
            size: abi.size32 as usize,
            align: abi.align32 as usize,
            flat: abi.flat_count.map_or(Layout::MAX_FLAT + 1, usize::from),
        }
    }

    #[inline(always)]
    fn fields(self) -> impl Iterator<Item = Self> {
        let (unnamed, named) = match self.ty {
            InterfaceType::Tuple(tuple) => (&*self.types[tuple].types, &[][..]),
            InterfaceType::Record(record) => (&[][..], &*self.types[record].fields),
            _ => Default::default(),
        };
        let (mut unnamed, mut named) = (unnamed.iter(), named.iter());
        std::iter::from_fn(move || {
            unnamed
                .next()
                .or_else(|| named.next().map(|field| &field.ty))
                .map(|ty| self.part(*ty))
        })
    }

    #[inline(always)]
    fn case(self, index: usize) -> Option<Option<Self>> {
        let payload = match (self.ty, index) {
            (InterfaceType::Variant(variant), _) => *self.types[variant].cases.get_index(index)?.1,
            (InterfaceType::Enum(cases), _) if index < self.types[cases].names.len() => None,
            (InterfaceType::Option(_), 0) => None,
            (InterfaceType::Option(option), 1) => Some(self.types[option].ty),
            (InterfaceType::Result(result), 0) => self.types[result].ok,
            (InterfaceType::Result(result), 1) => self.types[result].err,
            _ => return None,
        };
        Some(payload.map(|ty| self.part(ty)))
    }
}

impl CoreValue for ValRaw {
    #[inline]
    fn bits32(&self) -> u32 {
        self.get_u32()
    }

    #[inline]
    fn bits64(&self) -> u64 {
        self.get_u64()
    }
}

impl From<StringEncoding> for Encoding {
    fn from(encoding: StringEncoding) -> Self {
        match encoding {
            StringEncoding::Utf8 => Self::Utf8,
            StringEncoding::Utf16 => Self::Utf16,
            StringEncoding::CompactUtf16 => Self::Latin1OrUtf16,
        }
    }
}

impl<'a> Sender for &mut LiftContext<'a> {
    type Type = GuestType<'a>;
    type Handle = GuestHandle;
    type Error = Error;

    fn encoding(&self) -> Encoding {
        self.options().string_encoding.into()
    }

    #[inline]
    fn charge(&mut self, bytes: usize) -> bool {
        self.consume_fuel(bytes).is_ok()
    }

    #[inline(always)]
    fn lift_handle(
        &mut self,
        GuestType { ty, .. }: GuestType<'a>,
        index: u32,
    ) -> Result<GuestHandle> {
        let (InterfaceType::Own(table) | InterfaceType::Borrow(table)) = ty else {
            return GuestStream::lift(self, ty, index).map(GuestHandle::Stream);
        };
        if self.resource_type(table) == ResourceType::host::<BinderHandle>() {
            let own = matches!(ty, InterfaceType::Own(_));
            let rep = if own {
                self.guest_resource_lift_own(table, index)?.0
            } else {
                self.guest_resource_lift_borrow(table, index)?
            };
            return Ok(GuestHandle::Binder { rep, own });
        }
        lift_resource(self, ty, table, index)
    }

    fn is_owned(handle: &GuestHandle) -> bool {
        match handle {
            GuestHandle::Binder { own, .. } | GuestHandle::Proxy { own, .. } => *own,
            GuestHandle::Defined(resource) => resource.owned(),
            GuestHandle::Stream(_) => true,
        }
    }
}

#[inline(never)]
fn lift_resource(
    cx: &mut LiftContext,
    ty: InterfaceType,
    table: TypeResourceTableIndex,
    index: u32,
) -> Result<GuestHandle> {
    let index = ValRaw::u32(index);
    // The second test allocates an error when it fails. The first avoids that in the common case.
    if cx.instance_mut().resource_owned_by_own_instance(table)
        || ResourceDynamic::typecheck(&ty, &cx.instance_type()).is_err()
    {
        let resource = ResourceAny::linear_lift_from_flat(cx, ty, &index)?;
        return Ok(GuestHandle::Defined(Box::new(resource)));
    }
    let proxy = ResourceDynamic::linear_lift_from_flat(cx, ty, &index)?;
    Ok(GuestHandle::Proxy {
        rep: proxy.rep(),
        ty: proxy.ty(),
        own: proxy.owned(),
    })
}

impl<'a, T> Receiver for &mut LowerContext<'a, T> {
    type Type = GuestType<'a>;
    type Handle = GuestHandle;
    type Value = ValRaw;
    type Error = Error;

    fn encoding(&self) -> Encoding {
        self.options().string_encoding.into()
    }

    #[inline]
    fn memory(&mut self) -> &mut [u8] {
        self.as_slice_mut()
    }

    #[inline]
    fn allocate(&mut self, size: usize, align: usize) -> Result<usize> {
        self.realloc(0, 0, align as u32, size)
    }

    #[inline]
    fn lower_handle(
        &mut self,
        GuestType { ty, .. }: GuestType<'a>,
        handle: &GuestHandle,
    ) -> Result<u32> {
        let (resource, rep, own) = match *handle {
            GuestHandle::Binder { rep, own } => (ResourceType::host::<BinderHandle>(), rep, own),
            GuestHandle::Proxy { rep, ty, own } => (ResourceType::host_dynamic(ty), rep, own),
            GuestHandle::Defined(ref resource) => {
                return engine::lower_index(self, ty, &**resource);
            }
            GuestHandle::Stream(ref stream) => return stream.lower(self, ty),
        };
        match ty {
            InterfaceType::Own(table) if own && self.resource_type(table) == resource => {
                self.guest_resource_lower_own(table, rep)
            }
            InterfaceType::Borrow(table) if self.resource_type(table) == resource => {
                self.guest_resource_lower_borrow(table, rep)
            }
            _ => bail!(Malformed::Handles),
        }
    }

    #[inline]
    fn core_value(bits: u64) -> ValRaw {
        ValRaw::u64(bits)
    }
}
