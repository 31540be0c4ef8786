//! Types made from a source of choices, for tests and for fuzzing.

use std::sync::Arc;

use crate::types::{Kind, Origin, ResourceInfo, Type};

pub fn binder() -> Arc<ResourceInfo> {
    Arc::new(ResourceInfo {
        name: "binder".to_owned(),
        origin: Origin::Binder,
    })
}

pub struct RandomTypes<F> {
    /// Gives a number below its argument.
    pub pick: F,
    pub allow_borrow: bool,
}

impl<F: FnMut(usize) -> usize> RandomTypes<F> {
    pub fn ty(&mut self, depth: usize) -> Type {
        let kind = match (self.pick)(if depth == 0 { 18 } else { 47 }) {
            0 => Kind::Bool,
            1 => Kind::S8,
            2 => Kind::U8,
            3 => Kind::S16,
            4 => Kind::U16,
            5 => Kind::S32,
            6 => Kind::U32,
            7 => Kind::S64,
            8 => Kind::U64,
            9 => Kind::F32,
            10 => Kind::F64,
            11 => Kind::Char,
            12 | 13 => Kind::String,
            14 => Kind::Enum(self.names(&[1, 3, 256, 257])),
            15 => Kind::Flags(self.names(&[1, 8, 9, 16, 17, 32])),
            16 if self.allow_borrow => Kind::Borrow(binder()),
            16 | 17 => Kind::Own(binder()),
            18..=23 => Kind::List(self.ty(depth - 1)),
            24..=27 => Kind::Record(self.members(|types| types.ty(depth - 1))),
            28..=30 => Kind::Tuple((0..=(self.pick)(4)).map(|_| self.ty(depth - 1)).collect()),
            31..=34 => Kind::Variant(self.members(|types| types.payload(depth - 1))),
            35..=37 => Kind::Option(self.ty(depth - 1)),
            38..=40 => Kind::Map(self.entry(depth - 1)),
            // Either side of the most that can be passed in core values.
            41..=44 => Kind::FixedList(self.ty(depth - 1), [1, 2, 3, 4, 8, 16, 17][(self.pick)(7)]),
            _ => Kind::Result {
                ok: self.payload(depth - 1),
                err: self.payload(depth - 1),
            },
        };
        Type::new(kind).unwrap()
    }

    pub fn payload(&mut self, depth: usize) -> Option<Type> {
        ((self.pick)(5) > 0).then(|| self.ty(depth))
    }

    /// WIT allows only some types as keys.
    fn entry(&mut self, depth: usize) -> Type {
        let keys = [
            Kind::Bool,
            Kind::U8,
            Kind::S16,
            Kind::U32,
            Kind::S64,
            Kind::Char,
            Kind::String,
        ];
        let key = Type::new(keys[(self.pick)(keys.len())].clone()).unwrap();
        Type::new(Kind::Tuple(vec![key, self.ty(depth)])).unwrap()
    }

    fn names(&mut self, counts: &[usize]) -> Vec<String> {
        (0..counts[(self.pick)(counts.len())])
            .map(|index| format!("n{index}"))
            .collect()
    }

    /// The names are out of alphabetical order, which is the order of a JSON object.
    fn members<T>(&mut self, mut member: impl FnMut(&mut Self) -> T) -> Vec<(String, T)> {
        let names = &["mid-name", "zed", "inf", "ace"][..=(self.pick)(4)];
        names
            .iter()
            .map(|&name| (name.to_owned(), member(self)))
            .collect()
    }
}
