//! The functions that can be called through one node.

use std::sync::{Arc, LazyLock, OnceLock};

use rustc_hash::FxHashMap;

use super::{Function, Matching};

#[derive(Default)]
pub(crate) struct FunctionTable {
    /// A binder's interface, without its version. Empty for anything else.
    pub descriptor: String,
    /// Each function comes with its index among its component's exports.
    functions: Vec<(usize, Arc<Function>)>,
    by_key: FxHashMap<u128, usize>,
    /// Each way that a user may spell a function. None where a spelling is ambiguous.
    by_name: OnceLock<FxHashMap<String, Option<Arc<Function>>>>,
}

impl FunctionTable {
    pub fn new(descriptor: &str, functions: Vec<(usize, Arc<Function>)>) -> Arc<Self> {
        let by_key = functions
            .iter()
            .map(|(index, function)| (function.key, *index))
            .collect();
        Arc::new(Self {
            descriptor: descriptor.to_owned(),
            functions,
            by_key,
            by_name: OnceLock::new(),
        })
    }

    pub fn empty() -> Arc<Self> {
        static EMPTY: LazyLock<Arc<FunctionTable>> = LazyLock::new(Arc::default);
        EMPTY.clone()
    }

    pub fn functions(&self) -> impl Iterator<Item = &Arc<Function>> {
        self.functions.iter().map(|(_, function)| function)
    }

    pub fn at(&self, index: usize) -> Option<&Arc<Function>> {
        self.functions
            .iter()
            .find(|(its, _)| *its == index)
            .map(|(_, function)| function)
    }

    pub fn with_key(&self, key: u128) -> Option<&Arc<Function>> {
        self.at(*self.by_key.get(&key)?)
    }

    /// The index of the export that matches `wanted`, or a description of how the two differ.
    #[inline]
    pub fn find(&self, wanted: &Function) -> Result<usize, String> {
        match self.by_key.get(&wanted.key) {
            Some(index) => Ok(*index),
            None => self.find_loosely(wanted),
        }
    }

    #[inline(never)]
    fn find_loosely(&self, wanted: &Function) -> Result<usize, String> {
        // An export with the import's own name is the one meant, even if its types differ.
        let has_namesake = self.functions().any(|it| it.interface == wanted.interface);
        let interfaces = (self.functions).chunk_by(|(_, a), (_, b)| a.interface == b.interface);
        let interfaces = interfaces.filter(|all| wanted.may_call_in(&all[0].1.interface));
        let fitting = interfaces.filter(|all| match &wanted.matching {
            Matching::InterfaceWith(needed) => {
                let is_needed =
                    |it: &Function| needed.get(&it.name) == Some(&it.signature.digest());
                !has_namesake && all.iter().filter(|(_, it)| is_needed(it)).count() == needed.len()
            }
            Matching::Exact | Matching::AnyVersion => true,
        });
        let mut found = fitting.flatten().filter(|(_, it)| {
            (it.signature.digest() == wanted.signature.digest())
                && (&it.name, it.style) == (&wanted.name, wanted.style)
        });
        match (found.next(), found.next()) {
            (Some((index, _)), None) => Ok(*index),
            (Some((_, one)), Some((_, other))) => Err(format!(
                "`{wanted}` could be that of {} or of {}; say which with `interface` in [uses]",
                one.interface, other.interface
            )),
            (None, _) => Err(self.difference(wanted)),
        }
    }

    /// The function that a user means, if exactly one goes by this name.
    pub fn named(&self, name: &str) -> Option<&Arc<Function>> {
        let by_name = self.by_name.get_or_init(|| {
            let mut by_name = FxHashMap::default();
            for function in self.functions() {
                for spelling in function.spellings() {
                    let entry = by_name.entry(spelling);
                    entry
                        .and_modify(|taken| *taken = None)
                        .or_insert_with(|| Some(function.clone()));
                }
            }
            // A world's own function wins an ambiguous name, since it has no longer one.
            for function in self.functions().filter(|it| it.interface.is_world()) {
                by_name.insert(function.short_name(), Some(function.clone()));
            }
            by_name
        });
        by_name.get(name)?.as_ref()
    }

    #[cold]
    fn difference(&self, wanted: &Function) -> String {
        let interface = &wanted.interface;
        let has_namesake = self.functions().any(|it| it.interface == *interface);
        let compatible = || {
            self.functions()
                .filter(|it| match (&wanted.matching, has_namesake) {
                    (Matching::InterfaceWith(_), true) => it.interface == *interface,
                    _ => wanted.may_call_in(&it.interface),
                })
        };
        if let Some(found) = compatible().find(|it| it.name == wanted.name) {
            return match wanted.signature.difference(&found.signature) {
                Some(difference) => {
                    format!("`{wanted}` has other types in the callee: {difference}")
                }
                None => {
                    format!("no one interface of the callee has all the functions of {interface}")
                }
            };
        }
        if interface.is_world() {
            return format!("the callee has no function `{wanted}`");
        }
        if let Some(other) = compatible().next() {
            return format!(
                "the callee's {} has no function `{}`",
                other.interface, wanted.name
            );
        }
        match self
            .functions()
            .find(|it| it.interface.matches(interface.unversioned()))
        {
            Some(other) => format!(
                "`{}` was called as {interface}, but the callee has {}, which is not compatible",
                wanted.name, other.interface
            ),
            None if self.descriptor.is_empty() => {
                format!("`{wanted}` was called, but the callee does not offer {interface}")
            }
            None => format!(
                "`{wanted}` was called on an object made for {}",
                self.descriptor
            ),
        }
    }
}
