//! wasmtime 48 computes the sizes of types in 32 bits, which a list of fixed length can overflow.

use wasmparser::component_types::{
    ComponentDefinedType as Type, ComponentDefinedTypeId, ComponentFuncTypeId, ComponentValType,
};
use wasmparser::types::{TypeIdentifier, Types};

const MAX_BYTES: u64 = 1 << 31;
/// No value that holds no others is larger, with its padding.
const SCALAR_BYTES: u64 = 8;

/// Whether every value and every function's parameters would fit, by an estimate that is never low.
pub(super) fn are_bounded(types: &Types) -> bool {
    let types = types.as_ref();
    // A type comes after those that it holds, so one pass will do.
    let mut sizes = Vec::new();
    for ty in (0..).map_while(|it| types.get(ComponentDefinedTypeId::from_index(it))) {
        let of = |ty| size(ty, &sizes);
        let bytes = match ty {
            Type::Record(record) => record.fields.values().map(of).sum(),
            Type::Tuple(tuple) => tuple.types.iter().map(of).sum(),
            Type::FixedLengthList {
                element, length, ..
            } => of(element) * u64::from(*length),
            Type::Option { ty, .. } => SCALAR_BYTES + of(ty),
            Type::Result { ok, err, .. } => {
                SCALAR_BYTES + ok.iter().chain(err).map(of).max().unwrap_or(0)
            }
            Type::Variant(variant) => {
                let payloads = variant.cases.values().flat_map(|case| &case.ty);
                SCALAR_BYTES + payloads.map(of).max().unwrap_or(0)
            }
            _ => SCALAR_BYTES,
        };
        if bytes > MAX_BYTES {
            return false;
        }
        sizes.push(bytes);
    }
    let mut functions = (0..).map_while(|it| types.get(ComponentFuncTypeId::from_index(it)));
    functions.all(|it| {
        it.params
            .iter()
            .map(|(_, ty)| size(ty, &sizes))
            .sum::<u64>()
            <= MAX_BYTES
    })
}

fn size(ty: &ComponentValType, sizes: &[u64]) -> u64 {
    match ty {
        ComponentValType::Primitive(_) => SCALAR_BYTES,
        ComponentValType::Type(id) => sizes.get(id.index()).copied().unwrap_or(MAX_BYTES),
    }
}
