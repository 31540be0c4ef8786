//! Shows how to use another package's interface, in the client's language.

use super::interfaces::{Interface, Role};
use super::language::Language;

/// A paragraph about the interface, if a client has anything to do with it. `is_implemented` says
/// whether the client exports it, and `has_namesake` whether it imports another of the same name.
pub fn of(
    interface: &Interface,
    language: Option<Language>,
    is_implemented: bool,
    has_namesake: bool,
) -> Option<String> {
    let id = interface.id();
    let (lead, code) = match &interface.role {
        _ if is_implemented && interface.is_binder => {
            (format!("Implement {id}"), implement as Code)
        }
        Role::Types => return None,
        Role::Callback => {
            let name = &interface.name;
            return Some(format!(
                "It calls {id}. To be called back, run this again with `--implement {name}`."
            ));
        }
        Role::Offered(service) if interface.is_example_async => {
            let needs = match language {
                Some(Language::Rust) => ", with `async_entry_points!`",
                Some(Language::Python) => {
                    ", with `include bindery:os/async-app@0.1.0;` in the world"
                }
                _ => "",
            };
            let code = if interface.is_binder {
                await_binder as Code
            } else {
                await_plain
            };
            (format!("Await {id} on {service}{needs}"), code)
        }
        Role::Offered(service) if interface.is_binder => {
            (format!("Call {id} on {service}"), call_binder as Code)
        }
        Role::Offered(service) => (
            format!("Call {id}, which [uses] wires to {service}"),
            call_plain as Code,
        ),
    };
    // componentize-py puts the package's name before that of each such module.
    let module = if has_namesake {
        "{prefix} as {snake}"
    } else {
        "{snake}"
    };
    let code = language.and_then(|it| fill(&code(it).replace("{module}", module), interface, it));
    Some(match code {
        Some(code) => format!("{lead}:\n\n    {}", code.replace('\n', "\n    ")),
        None => format!("{lead}."),
    })
}

fn await_binder(language: Language) -> &'static str {
    match language {
        Language::Rust => concat!(
            "let (connection, service) = context.connect_async(\"{service}\").await?;\n",
            "let result = crate::{path}::{function}(&service{, args}).await;",
        ),
        Language::Python => concat!(
            "from wit_world.imports import {module}\n",
            "with await self.context.connect_async(\"{service}\") as service:\n",
            "    await {snake}.{function}(service{, args})",
        ),
        _ => call_binder(language),
    }
}

fn await_plain(language: Language) -> &'static str {
    match language {
        Language::Rust => "crate::{path}::{function}({args}).await",
        Language::Python => {
            "from wit_world.imports import {module}\nawait {snake}.{function}({args})"
        }
        _ => call_plain(language),
    }
}

fn call_binder(language: Language) -> &'static str {
    match language {
        Language::Rust => concat!(
            "let connection = context.keep_bound(\"{service}\", |service| {\n",
            "    let result = crate::{path}::{function}(&service{, args});\n",
            "    Ok(())\n",
            "})?;",
        ),
        Language::Python => concat!(
            "from wit_world.imports import {module}\n",
            "with self.context.connect(\"{service}\") as service:\n",
            "    {snake}.{function}(service{, args})",
        ),
        Language::Js => concat!(
            "import * as {camel}Api from \"{versioned}\";\n",
            "import { proxy } from \"./sdk/index.js\";\n",
            "using connection = this.context.connect(\"{service}\");\n",
            "proxy({camel}Api, connection.binder).{function}({args});",
        ),
        Language::Go => concat!(
            "import {flat} \"app/imports/{prefix}\"\n",
            "connection, service, err := ctx.Connect(\"{service}\")\n",
            "if err != nil {\n    return err\n}\n",
            "defer connection.Close()\n",
            "defer service.Drop()\n",
            "{flat}.NewProxy(service).{function}({args})",
        ),
        Language::C => concat!(
            "BINDERY_AUTO_UNBIND bindery_connection_t connection = {};\n",
            "BINDERY_AUTO_DROP bindery_own_binder_t service = {};\n",
            "bindery_manager_error_t refusal;\n",
            "if (bindery_connect(context, \"{service}\", nullptr, &connection, &service, &refusal)) {\n",
            "    {prefix}_{function}(bindery_borrow(service){, args} /* and results, as in build/app.h */);\n",
            "} else {\n    bindery_fail(context, &refusal);\n}",
        ),
    }
}

fn call_plain(language: Language) -> &'static str {
    match language {
        Language::Rust => "crate::{path}::{function}({args})",
        Language::Python => "from wit_world.imports import {module}\n{snake}.{function}({args})",
        Language::Js => concat!(
            "import * as {camel}Api from \"{versioned}\";\n",
            "import { plain } from \"./sdk/index.js\";\n",
            "plain({camel}Api).{function}({args});",
        ),
        Language::Go => "import {flat} \"app/imports/{prefix}\"\n{flat}.{function}({args})",
        Language::C => "{prefix}_{function}({args} /* and results, as in build/app.h */);",
    }
}

fn implement(language: Language) -> &'static str {
    match language {
        Language::Rust => concat!(
            "impl crate::exports::{path}::Guest for Main {\n",
            "    fn {function}(target: &Binder{, args}) { ... }\n",
            "}\n",
            "export!(Main);\n",
            "let binder = Binder::with_state(\"{id}\", state);",
        ),
        Language::Python => concat!(
            "class Main(Activity, interface=\"{id}\"):\n",
            "    def {function}(self{, args}): ...\n",
            "binder = self.new_binder()",
        ),
        Language::Js => concat!(
            "import { binderFor, implement } from \"./sdk/index.js\";\n",
            "class Main extends Activity { {function}({args}) { ... } }\n",
            "export const {camel} = implement(\"{id}\", Main);\n",
            "const binder = binderFor(this);",
        ),
        Language::Go => concat!(
            "import {flat} \"app/imports/{prefix}\"\n",
            "func (mine) {function}({args} /* with their types, as in that package */) { ... }\n",
            "binder := {flat}.NewBinder(mine{})",
        ),
        Language::C => concat!(
            "void exports_{prefix}_{function}(bindery_binder_t target{, args}) { ... }\n",
            "bindery_own_binder_t binder = bindery_self(context, \"{id}\");",
        ),
    }
}

/// None if the interface has no function to show.
fn fill(code: &str, interface: &Interface, language: Language) -> Option<String> {
    let (function, params) = interface.example.as_ref()?;
    let (function_case, param_case): (Case, Case) = match language {
        Language::Rust | Language::Python | Language::C => (snake, snake),
        Language::Js => (camel, camel),
        Language::Go => (pascal, camel),
    };
    let args = Vec::from_iter(params.iter().map(|it| param_case(it))).join(", ");
    let service = match &interface.role {
        Role::Offered(service) => service,
        Role::Types | Role::Callback => "",
    };
    let (id, name) = (interface.id(), &interface.name);
    let blanks = [
        (
            "{, args}",
            if args.is_empty() {
                String::new()
            } else {
                format!(", {args}")
            },
        ),
        ("{args}", args),
        ("{function}", function_case(function)),
        ("{service}", service.into()),
        ("{versioned}", interface.versioned_id()),
        ("{path}", snake(&id).replace(':', "/").replace('/', "::")),
        ("{prefix}", snake(&id).replace([':', '/'], "_")),
        ("{snake}", snake(name)),
        ("{camel}", camel(name)),
        ("{flat}", snake(name).replace('_', "")),
        ("{id}", id),
    ];
    Some(
        (blanks.iter()).fold(code.to_owned(), |code, (blank, text)| {
            code.replace(blank, text)
        }),
    )
}

/// Gives lines of code with blanks in braces.
type Code = fn(Language) -> &'static str;
type Case = fn(&str) -> String;

fn snake(name: &str) -> String {
    name.to_lowercase().replace('-', "_")
}

fn pascal(name: &str) -> String {
    let name = name.to_lowercase();
    let words = name.split('-').filter_map(|it| it.split_at_checked(1));
    words
        .map(|(first, rest)| first.to_uppercase() + rest)
        .collect()
}

fn camel(name: &str) -> String {
    let (first, rest) = name.split_once('-').unwrap_or((name, ""));
    first.to_lowercase() + &pascal(rest)
}
