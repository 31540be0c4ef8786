//! An interface's `Client`, the methods of its resources, and its trait `Server`.

use anyhow::{Result, ensure};
use proc_macro2::{Ident, TokenStream};
use quote::{format_ident, quote};
use wit_parser::{Function, FunctionKind, Handle, Type, TypeDefKind};

use crate::names::{self, docs, snake};
use crate::signatures::describe;
use crate::types::Types;

pub struct Interface<'a> {
    pub types: Types<'a>,
    /// With its version. Empty for the functions that a world exports directly.
    pub name: String,
    pub functions: Vec<&'a Function>,
}

/// A function as its Rust users see it.
struct Method<'a> {
    function: &'a Function,
    index: usize,
    name: Ident,
    /// Without the target binder, or a method's `self`.
    params: Vec<(Ident, Type)>,
    /// The `T` if it returns `result<T, remote-error>`, and otherwise its whole result.
    returns: Option<Type>,
    is_fallible: bool,
}

impl<'a> Interface<'a> {
    pub fn generate(&self) -> Result<TokenStream> {
        if self.functions.is_empty() {
            return Ok(TokenStream::new());
        }
        let methods = (0..self.functions.len()).map(|it| self.method(it));
        let methods = methods.collect::<Result<Vec<_>>>()?;
        let described = describe(self.types, &self.name, &self.functions)?;
        let calls = methods.iter().map(|it| self.call(it));
        let calls = calls.collect::<Result<Vec<_>>>()?;
        let has_resources = self.functions.iter().any(|it| it.kind.resource().is_some());
        let server = (!has_resources)
            .then(|| self.server(&methods))
            .transpose()?;
        Ok(quote! {
            static INTERFACE: ::std::sync::LazyLock<::bindery::__generated::Interface> =
                ::std::sync::LazyLock::new(|| #described);

            /// Calls a service or an object that has this interface. See [`bindery::Client`].
            #[derive(Clone, Debug)]
            pub struct Client(::bindery::__generated::Proxy);

            impl ::bindery::Client for Client {
                fn __interface() -> &'static ::bindery::__generated::Interface { &INTERFACE }
                fn __new(proxy: ::bindery::__generated::Proxy) -> Self { Self(proxy) }
                fn __proxy(&self) -> &::bindery::__generated::Proxy { &self.0 }
            }

            #(#calls)*
            #server
        })
    }

    fn is_binder(&self) -> bool {
        let takes_binder_first = |function: &&Function| {
            let first = function
                .params
                .first()
                .and_then(|it| self.types.kind(it.ty));
            matches!(first, Some(TypeDefKind::Handle(Handle::Borrow(it))) if self.types.is_ipc(Type::Id(*it), "binder"))
        };
        !self.name.is_empty() && self.functions.iter().all(takes_binder_first)
    }

    fn method(&self, index: usize) -> Result<Method<'a>> {
        let (function, is_binder) = (self.functions[index], self.is_binder());
        let ok = match function.result.and_then(|it| self.types.kind(it)) {
            Some(TypeDefKind::Result(it)) => {
                (it.err.filter(|it| self.types.is_ipc(*it, "remote-error"))).map(|_| it.ok)
            }
            _ => None,
        };
        ensure!(
            !is_binder || ok.is_some() || function.result.is_none(),
            "`{}` of the binder interface {} must return `result<T, remote-error>`, or nothing",
            function.name,
            self.name
        );
        let skipped = usize::from(is_binder || is_method(function));
        let params = function.params.iter().skip(skipped);
        Ok(Method {
            function,
            index,
            name: match function.kind {
                FunctionKind::Constructor(_) => format_ident!("new"),
                _ => snake(function.item_name()),
            },
            params: params.map(|it| (snake(&it.name), it.ty)).collect(),
            returns: ok.unwrap_or(function.result),
            is_fallible: ok.is_some(),
        })
    }

    fn call(&self, method: &Method) -> Result<TokenStream> {
        let Method {
            function,
            index,
            name,
            ..
        } = method;
        let (docs, returns) = (
            docs(&function.docs),
            self.types.rust_or_unit(method.returns)?,
        );
        let names: Vec<_> = method.params.iter().map(|it| &it.0).collect();
        let types = method.params.iter().map(|it| self.types.parameter(it.1));
        let types = types.collect::<Result<Vec<_>>>()?;
        let resource = function
            .kind
            .resource()
            .and_then(|it| self.types.0.types[it].name.as_ref());
        let owner = resource.map_or(format_ident!("Client"), |it| names::of_type(it));
        let (receiver, proxy, first) = match resource {
            None => (quote!(&self), quote!(self.0), None),
            Some(_) if is_method(function) => (
                quote!(&self),
                quote!(self.0.proxy(&INTERFACE)?),
                Some(quote!(_to.write(self);)),
            ),
            Some(_) => (quote!(_client: &Client), quote!(_client.0), None),
        };
        Ok(quote! {
            impl #owner {
                #docs
                pub async fn #name(#receiver, #(#names: #types),*) -> ::bindery::Result<#returns> {
                    #proxy.call(#index, |_to| { #first #(_to.write(&#names);)* }).await
                }
            }
        })
    }

    fn server(&self, methods: &[Method]) -> Result<TokenStream> {
        let (mut declarations, mut arms) = (Vec::new(), Vec::new());
        for method in methods {
            let Method {
                function,
                index,
                name,
                ..
            } = method;
            let (docs, returns) = (
                docs(&function.docs),
                self.types.rust_or_unit(method.returns)?,
            );
            let (returns, reply) = match method.is_fallible {
                true => (quote!(::bindery::Result<#returns>), quote!(reply_or_fail)),
                false => (returns, quote!(reply)),
            };
            let names: Vec<_> = method.params.iter().map(|it| &it.0).collect();
            let types = method.params.iter().map(|it| self.types.rust(it.1));
            let types = types.collect::<Result<Vec<_>>>()?;
            declarations.push(quote! {
                #docs
                fn #name(&self, _call: &::bindery::Call, #(#names: #types),*)
                    -> impl ::std::future::Future<Output = #returns> + ::std::marker::Send;
            });
            arms.push(quote!(#index => {
                let (#(#names,)*) = _arguments.read(|_from| Ok((#(_from.read::<#types>()?,)*)))?;
                ::bindery::__generated::#reply(Server::#name(&*_server, &_call, #(#names),*).await)
            }));
        }
        Ok(quote! {
            /// Implements this interface in the host. [`object`] takes a value that does.
            pub trait Server: ::std::marker::Send + ::std::marker::Sync + 'static {
                #(#declarations)*
            }

            /// For [`bindery::Host::binder`], or for a [`bindery::SystemService`].
            pub fn object<S: Server>(server: S) -> ::bindery::Object {
                ::bindery::__generated::object(&INTERFACE, server, |_server, _index, _call, _arguments| {
                    ::std::boxed::Box::pin(async move {
                        match _index { #(#arms)* _ => unreachable!("the interface has no more functions") }
                    })
                })
            }
        })
    }
}

fn is_method(function: &Function) -> bool {
    matches!(
        function.kind,
        FunctionKind::Method(_) | FunctionKind::AsyncMethod(_)
    )
}
