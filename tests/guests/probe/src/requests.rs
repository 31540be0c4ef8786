//! Contexts, intents, and the commands for the functions of `manager`.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use crate::bindings::bindery::os::intents::{ComponentName, Extra, Intent};
use crate::bindings::bindery::os::ipc;
use crate::bindings::bindery::os::manager::{self, BindFlags, BindOptions, Context};
use crate::frame::{APPLICATION, Frame};
use crate::outcome::{DONE, Fault, Outcome, bad_script, list};
use crate::syntax::{self, Words, number};
use crate::{binders, hooks};

thread_local! {
    /// Destroyed contexts stay, so that scripts can misuse them.
    static CONTEXTS: RefCell<BTreeMap<String, Rc<Context>>> = RefCell::default();
}

pub fn keep_context(name: &str, context: Context) {
    CONTEXTS.with_borrow_mut(|contexts| contexts.insert(name.to_owned(), Rc::new(context)));
}

pub fn context(frame: &Frame) -> Result<Rc<Context>, Fault> {
    if frame.context == APPLICATION {
        return Ok(Rc::new(Context::application()));
    }
    CONTEXTS
        .with_borrow(|contexts| contexts.get(&frame.context).cloned())
        .ok_or_else(|| bad_script(format!("no context is named `{}`", frame.context)))
}

pub fn command(name: &str, words: &mut Words, frame: &mut Frame) -> Outcome {
    match name {
        "bind" => {
            let (key, request) = (words.number::<u64>()?, Request::parse(words)?);
            context(frame)?.bind_service(&request.intent, key, &request.options)?;
        }
        "connect" => {
            let (key, request) = (words.number::<u64>()?, Request::parse(words)?);
            let Request {
                intent,
                options,
                timeout_ms,
            } = request;
            binders::keep(
                key.to_string(),
                context(frame)?.connect(&intent, key, &options, timeout_ms)?,
            );
        }
        "unbind" => {
            let key = words.number()?;
            context(frame)?.unbind_service(key)?;
            binders::discard(&key.to_string());
        }
        "start" => {
            return Ok(full_name(
                &context(frame)?.start_service(&Request::parse(words)?.intent)?,
            ));
        }
        "stop" => {
            return Ok(context(frame)?
                .stop_service(&Request::parse(words)?.intent)?
                .to_string());
        }
        "stop-self" => {
            return Ok(context(frame)?
                .stop_self(words.optional_number()?)
                .to_string());
        }
        "finish" => context(frame)?.finish(words.optional_number()?.unwrap_or(0)),
        "context" => return Ok(full_name(&context(frame)?.name())),
        "query" => {
            let matches = manager::query_services(&Request::parse(words)?.intent);
            return Ok(list(matches.iter().map(full_name)));
        }
        "timer" => {
            let token: u64 = words.number()?;
            manager::post_delayed(token, syntax::milliseconds(&words.word()?)?);
            let script = words.script();
            if !script.is_empty() {
                hooks::arm(
                    "timer",
                    Some(&token.to_string()),
                    script,
                    &frame.context,
                    false,
                )?;
            }
        }
        "cancel" => manager::cancel_timer(words.number()?),
        _ => return Err(Fault::UnknownCommand),
    }
    DONE
}

pub fn full_name(name: &ComponentName) -> String {
    format!("{}/{}", name.package_name, name.name)
}

pub struct Request {
    pub intent: Intent,
    pub options: BindOptions,
    timeout_ms: u32,
}

impl Request {
    pub fn parse(words: &mut Words) -> Result<Self, Fault> {
        let mut request = Self {
            intent: Intent {
                component: None,
                package_name: None,
                action: None,
                data: None,
                mime_type: None,
                categories: Vec::new(),
                extras: Vec::new(),
                user: None,
            },
            options: BindOptions {
                bind_flags: BindFlags::empty(),
                instance: None,
            },
            timeout_ms: 10_000,
        };
        for word in words {
            match word.split_once('=') {
                Some((key, value)) => request.set(key, syntax::unquote(value))?,
                None => request.set_flag_or_component(&word)?,
            }
        }
        Ok(request)
    }

    fn set_flag_or_component(&mut self, word: &str) -> Result<(), Fault> {
        if let Some((package, name)) = word.split_once('/') {
            let package_name = match package {
                "." => ipc::my_identity().package_name,
                _ => package.to_owned(),
            };
            self.intent.component = Some(ComponentName {
                package_name,
                name: name.to_owned(),
            });
        } else {
            self.options.bind_flags |= BindFlags::from_name(&word.to_uppercase().replace('-', "_"))
                .ok_or_else(|| bad_script(format!("unknown flag `{word}`")))?;
        }
        Ok(())
    }

    fn set(&mut self, key: &str, value: &str) -> Result<(), Fault> {
        let (intent, text) = (&mut self.intent, value.to_owned());
        match key {
            "package" => intent.package_name = Some(text),
            "action" => intent.action = Some(text),
            "data" => intent.data = Some(text),
            "type" => intent.mime_type = Some(text),
            "category" => intent.categories.push(text),
            "user" => intent.user = Some(number(value)?),
            "instance" => self.options.instance = Some(text),
            "timeout" => {
                self.timeout_ms = syntax::milliseconds(value)?.try_into().unwrap_or(u32::MAX)
            }
            "script" => intent.extras.push((key.to_owned(), Extra::Text(text))),
            _ => intent.extras.push(extra(key, value)?),
        }
        Ok(())
    }
}

fn extra(key: &str, value: &str) -> Result<(String, Extra), Fault> {
    let (kind, name) = key.split_once('.').unwrap_or_default();
    let extra = match kind {
        "text" => Extra::Text(value.to_owned()),
        "integer" => Extra::Integer(number(value)?),
        "real" => Extra::Real(number(value)?),
        "boolean" => Extra::Boolean(number(value)?),
        "bytes" => Extra::Bytes(vec![0; syntax::size(value)?]),
        "texts" => Extra::Texts(value.split(',').map(str::to_owned).collect()),
        _ => return Err(bad_script(format!("unknown option `{key}`"))),
    };
    Ok((name.to_owned(), extra))
}

/// The script that an intent carries, in its `script` extra or in an action that begins `do:`.
pub fn script_in(intent: &Intent) -> Option<&str> {
    let in_extras = intent.extras.iter().find_map(|(name, extra)| match extra {
        Extra::Text(script) if name == "script" => Some(script.as_str()),
        _ => None,
    });
    in_extras.or_else(|| intent.action.as_deref()?.strip_prefix("do:"))
}

/// An intent as a script would write it, less its target and its script.
pub fn describe(intent: &Intent) -> Vec<String> {
    let fields = [
        ("action", &intent.action),
        ("data", &intent.data),
        ("type", &intent.mime_type),
    ];
    let fields = fields
        .into_iter()
        .filter_map(|(key, value)| Some(format!("{key}={}", value.as_ref()?)));
    let categories = intent
        .categories
        .iter()
        .map(|category| format!("category={category}"));
    let extras = intent.extras.iter().filter(|(name, _)| name != "script");
    let extras = extras.map(|(name, extra)| match extra {
        Extra::Text(text) => format!("text.{name}={text}"),
        Extra::Integer(integer) => format!("integer.{name}={integer}"),
        Extra::Real(real) => format!("real.{name}={real}"),
        Extra::Boolean(boolean) => format!("boolean.{name}={boolean}"),
        Extra::Bytes(bytes) => format!("bytes.{name}={}", bytes.len()),
        Extra::Texts(texts) => format!("texts.{name}={}", texts.join(",")),
    });
    fields.chain(categories).chain(extras).collect()
}
