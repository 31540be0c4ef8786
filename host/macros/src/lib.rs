//! The macro behind `bindery::generate!`, which is where it is documented.
//!
//! The code that it writes calls the items of `bindery::__generated`.

mod functions;
mod modules;
mod names;
mod signatures;
mod source;
mod types;

use proc_macro::TokenStream;
use quote::quote;

use crate::source::Source;

#[proc_macro]
pub fn generate(input: TokenStream) -> TokenStream {
    let source = syn::parse_macro_input!(input as Source);
    let expanded = source.read().and_then(|wit| {
        let (modules, files) = (modules::generate(&wit.resolve, wit.package)?, wit.files);
        // Including the files has cargo rebuild when they change.
        Ok(quote!(#modules #(const _: &[u8] = include_bytes!(#files);)*))
    });
    let failed = |error| syn::Error::new(source.span(), format!("{error:#}")).to_compile_error();
    expanded.unwrap_or_else(failed).into()
}
