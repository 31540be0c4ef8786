//! A component's outline: the same imports, exports and types, with the code and data left out.
//!
//! wasmtime shows a component's types only once it has compiled it, which can take many seconds. An
//! outline compiles at once, so a package can be checked, and refused, without that wait.

use std::borrow::Cow;

use rustc_hash::FxHashMap;
use wasm_encoder::{CodeSection, Encode, ExportKind, ExportSection, FunctionSection, Section};
use wasmparser::{
    BinaryReader, ConstExpr, ExternalKind, Operator, Parser, Payload, TableInit, TypeRef,
};

const HEADER_BYTES: usize = 8;
/// Bounds the recursion. Real components nest two or three deep.
const MAX_DEPTH: usize = 32;

/// The ids of the sections that are not copied as they are.
const CUSTOM: u8 = 0;
const CORE_MODULE: u8 = 1;
const COMPONENT: u8 = 4;

/// None if the component is nested too deeply. `component` must be valid.
pub(crate) fn of(component: &[u8]) -> Option<Vec<u8>> {
    of_component(component, 0)
}

fn of_component(bytes: &[u8], depth: usize) -> Option<Vec<u8>> {
    let mut reader = BinaryReader::new(bytes, 0);
    let mut outline = reader.read_bytes(HEADER_BYTES).ok()?.to_vec();
    while !reader.eof() {
        let (id, length) = (reader.read_u8().ok()?, reader.read_var_u32().ok()?);
        let contents = reader.read_bytes(length as usize).ok()?;
        let contents: Cow<[u8]> = match id {
            CUSTOM => continue,
            CORE_MODULE => of_module(contents).ok()?.into(),
            COMPONENT if depth == MAX_DEPTH => return None,
            COMPONENT => of_component(contents, depth + 1)?.into(),
            _ => contents.into(),
        };
        outline.push(id);
        contents.encode(&mut outline);
    }
    Some(outline)
}

/// Chooses the functions that a module's outline has. Each only traps.
#[derive(Default)]
struct Functions {
    imported: u32,
    /// The type of each function that the module defines.
    types: Vec<u32>,
    /// How many of those keep their indices, because a global or a table refers to them.
    kept: usize,
    /// The types of the functions that stand in for exported ones. One serves all of its type.
    stand_ins: Vec<u32>,
    stand_in_by_type: FxHashMap<u32, u32>,
}

impl Functions {
    fn keep_those_in(&mut self, value: &ConstExpr) -> wasmparser::Result<()> {
        for operator in value.get_operators_reader() {
            if let Operator::RefFunc { function_index } = operator? {
                let needed = (function_index + 1).saturating_sub(self.imported);
                self.kept = self.kept.max(needed as usize);
            }
        }
        Ok(())
    }

    /// The index in the outline of a function with the same type.
    fn stand_in(&mut self, index: u32) -> u32 {
        let defined = index.checked_sub(self.imported);
        let Some(&ty) = defined.and_then(|it| self.types.get(it as usize)) else {
            return index;
        };
        *self.stand_in_by_type.entry(ty).or_insert_with(|| {
            self.stand_ins.push(ty);
            self.imported + (self.kept + self.stand_ins.len() - 1) as u32
        })
    }

    fn sections(&self) -> (FunctionSection, CodeSection) {
        let (mut types, mut code) = (FunctionSection::new(), CodeSection::new());
        let mut trap = wasm_encoder::Function::new([]);
        trap.instructions().unreachable().end();
        for &ty in self.types.iter().take(self.kept).chain(&self.stand_ins) {
            types.function(ty);
            code.function(&trap);
        }
        (types, code)
    }
}

fn of_module(bytes: &[u8]) -> wasmparser::Result<Vec<u8>> {
    let (mut functions, mut exports) = (Functions::default(), ExportSection::new());
    // The sections that are copied, on either side of the function section.
    let (mut before, mut after) = (bytes[..HEADER_BYTES].to_vec(), Vec::new());
    for payload in Parser::new(0).parse_all(bytes) {
        let payload = payload?;
        let section = payload.as_section();
        let copy = match payload {
            Payload::TypeSection(_) => &mut before,
            Payload::ImportSection(imports) => {
                for import in imports.into_imports() {
                    let is_function =
                        matches!(import?.ty, TypeRef::Func(_) | TypeRef::FuncExact(_));
                    functions.imported += u32::from(is_function);
                }
                &mut before
            }
            Payload::FunctionSection(types) => {
                functions.types = types.into_iter().collect::<Result<_, _>>()?;
                continue;
            }
            Payload::TableSection(tables) => {
                for table in tables {
                    if let TableInit::Expr(value) = table?.init {
                        functions.keep_those_in(&value)?;
                    }
                }
                &mut after
            }
            Payload::MemorySection(_) | Payload::TagSection(_) => &mut after,
            Payload::GlobalSection(globals) => {
                for global in globals {
                    functions.keep_those_in(&global?.init_expr)?;
                }
                &mut after
            }
            Payload::ExportSection(section) => {
                for export in section {
                    let wasmparser::Export { name, kind, index } = export?;
                    let (kind, index) = match kind {
                        ExternalKind::Func | ExternalKind::FuncExact => {
                            (ExportKind::Func, functions.stand_in(index))
                        }
                        ExternalKind::Table => (ExportKind::Table, index),
                        ExternalKind::Memory => (ExportKind::Memory, index),
                        ExternalKind::Global => (ExportKind::Global, index),
                        ExternalKind::Tag => (ExportKind::Tag, index),
                    };
                    exports.export(name, kind, index);
                }
                continue;
            }
            Payload::CodeSectionStart { .. } => break,
            _ => continue,
        };
        if let Some((id, range)) = section {
            copy.push(id);
            bytes[range].encode(copy);
        }
    }
    let (types, code) = functions.sections();
    let mut outline = before;
    types.append_to(&mut outline);
    outline.extend(after);
    exports.append_to(&mut outline);
    code.append_to(&mut outline);
    Ok(outline)
}

#[cfg(test)]
mod tests {
    use wasmtime::component::Component;

    use super::*;
    use crate::component::engine::new_engine;

    #[test]
    fn an_outline_compiles_to_the_same_exports_without_code_or_data() {
        let filler = "(func (drop (i32.const 1)))".repeat(500);
        let whole = wat::parse_str(format!(
            r#"(component
                (component $inner
                  (import "tick" (func $tick))
                  (core func $tick (canon lower (func $tick)))
                  (core module $m
                    (import "" "tick" (func $tick))
                    (func $in-global (param i64))
                    (func $in-table (param f32))
                    {filler}
                    (global funcref (ref.func $in-global))
                    (table 1 funcref (ref.func $in-table))
                    (memory (export "memory") 1)
                    (tag (export "tag"))
                    (data (i32.const 0) "SECRET")
                    (start $tick)
                    (export "tick" (func $tick))
                    (func (export "one") (result i32) (i32.const 1))
                    (func (export "two") (result i32) (i32.const 2))
                    (func (export "wide") (result i64) (i64.const 3)))
                  (core instance $i (instantiate $m (with "" (instance (export "tick" (func $tick))))))
                  (func (export "two") (result u32) (canon lift (core func $i "two")))
                  (func (export "wide") (result u64) (canon lift (core func $i "wide"))))
                (import "tick" (func $tick))
                (instance $i (instantiate $inner (with "tick" (func $tick))))
                (export "two" (func $i "two"))
                (export "wide" (func $i "wide")))"#
        ))
        .unwrap();
        let outline = of(&whole).unwrap();
        assert!(outline.len() < whole.len() / 4, "{}", outline.len());
        assert!(!outline.windows(6).any(|it| it == b"SECRET"));

        let engine = new_engine(1 << 20).unwrap();
        let ty = Component::new(&engine, outline).unwrap().component_type();
        let names: Vec<_> = ty.exports(&engine).map(|(name, _)| name).collect();
        assert_eq!(names, ["two", "wide"]);
        assert_eq!(ty.imports(&engine).count(), 1);
    }
}
