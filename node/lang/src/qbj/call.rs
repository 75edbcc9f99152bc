//! Reads a call. Names, arguments and their values are all checked here, before any function runs.

use volans_shared::{Error, Result, suggest};

use super::convert::convert;
use super::functions::{self, Function};
use super::typed::{TYPES, Type, Typed};
use crate::json::Node;

const MOST_CALLS: usize = 1000;
const MOST_DEPTH: usize = 32;
const MOST_ARGUMENTS: usize = 256;

pub(super) struct Call {
    pub(super) function: &'static Function,
    /// Where it stands in the query.
    pub(super) place: String,
    /// Each by the name of its parameter.
    pub(super) arguments: Vec<(String, Argument)>,
}

pub(super) enum Argument {
    Value(Typed),
    /// With the type that its result is converted to, unless that is `literal`.
    Call(Call, Option<Type>),
}

/// The calls that have been entered and not left, outermost first. After an error, they lead to its cause.
#[derive(Default)]
pub(super) struct Trace {
    open: Vec<String>,
    entered: usize,
}

impl Trace {
    pub(super) fn enter(&mut self, name: &str, place: &str) {
        self.open.push(format!("{name:.60} at {place}"));
        self.entered += 1;
    }

    pub(super) fn leave(&mut self) {
        self.open.pop();
    }

    pub(super) fn text(&self) -> String {
        self.open.join("\n")
    }
}

impl Call {
    pub(super) fn read(node: &Node, trace: &mut Trace) -> Result<Self> {
        node.allow(&["name", "args", "kwargs"])?;
        let (name, place) = (node.require("name")?.text()?, node.to_string());
        trace.enter(name, &place);
        if trace.entered > MOST_CALLS || trace.open.len() > MOST_DEPTH {
            let limit = format!("a query may have at most {MOST_CALLS} calls, nested at most {MOST_DEPTH} deep");
            return Err(node.locate(Error::limit(limit)));
        }
        let function = functions::find(name).map_err(|error| node.locate(error))?;
        let mut arguments = Vec::new();
        for (name, argument) in bind(function, node)? {
            arguments.push((name.to_owned(), Argument::read(&argument, trace)?));
        }
        trace.leave();
        Ok(Self { function, place, arguments })
    }
}

/// Gives each argument to its parameter.
fn bind<'a>(function: &'static Function, call: &Node<'a>) -> Result<Vec<(&'a str, Node<'a>)>> {
    let refuse = |problem: String| Err(call.error(format!("{}: {problem}", function.signature())));
    let positional = call.member("args").map(|args| args.list()).transpose()?.unwrap_or_default();
    let named = call.member("kwargs").map(|kwargs| kwargs.members()).transpose()?.unwrap_or_default();
    let names = || function.parameters().map(|(name, _)| name);
    if positional.len() > names().count() {
        return refuse(format!("too many arguments ({})", positional.len()));
    }
    if named.len() > MOST_ARGUMENTS {
        return Err(call.locate(Error::limit(format!("a call may have at most {MOST_ARGUMENTS} named arguments"))));
    }
    let mut bound: Vec<_> = names().zip(positional).collect();
    for (name, argument) in named {
        if bound.iter().any(|(taken, _)| *taken == name) {
            return refuse(format!("{name:?} is given twice"));
        }
        if !function.takes_any_name() && !names().any(|known| known == name) {
            return refuse(suggest::unknown("parameter", name, names()));
        }
        bound.push((name, argument));
    }
    match function.parameters().find(|(name, optional)| !optional && bound.iter().all(|(taken, _)| taken != name)) {
        Some((name, _)) => refuse(format!("{name:?} is missing")),
        None => Ok(bound),
    }
}

impl Argument {
    fn read(node: &Node, trace: &mut Trace) -> Result<Self> {
        let Some(call) = node.member("function") else { return value(node).map(Self::Value) };
        if node.member("value").is_some() {
            return Err(node.error("an argument has either \"value\" or \"function\""));
        }
        node.allow(&["type", "function"])?;
        let ty = type_of(node)?;
        Ok(Self::Call(Call::read(&call, trace)?, ty))
    }
}

/// `None` for `literal`.
fn type_of(node: &Node) -> Result<Option<Type>> {
    let name = node.require("type")?;
    if name.text()? == "literal" { Ok(None) } else { name.choice("type", &TYPES).map(Some) }
}

fn value(node: &Node) -> Result<Typed> {
    if !node.is_object() {
        return Err(node.expected("an object with \"type\" and \"value\""));
    }
    node.allow(&["type", "value"])?;
    let (ty, content) = (type_of(node)?, node.require("value")?);
    let Some(ty) = ty else { return Ok(Typed::of(content.value.clone())) };
    let typed = if ty.has_items() {
        Typed::Items(ty, content.list()?.iter().map(value).collect::<Result<_>>()?)
    } else if ty.has_members() {
        let members = content.members()?.into_iter().map(|(key, member)| Ok((key.to_owned(), value(&member)?)));
        Typed::Members(ty, members.collect::<Result<_>>()?)
    } else {
        Typed::of(content.value.clone())
    };
    convert(typed, ty).map_err(|error| content.locate(error))
}

/// The values that a function is called with.
pub(super) struct Arguments(pub(super) Vec<(String, Typed)>);

impl Arguments {
    /// Reads an argument, and names it in any error.
    pub(super) fn get<'a, T>(&'a self, name: &str, read: impl FnOnce(&'a Typed) -> Result<T>) -> Result<T> {
        let argument = self.0.iter().find(|(known, _)| known == name).map_or(&Typed::NONE, |(_, value)| value);
        read(argument).map_err(|error| error.context(name))
    }

    /// Null is the same as leaving it out.
    pub(super) fn optional<'a, T>(
        &'a self,
        name: &str,
        read: impl FnOnce(&'a Typed) -> Result<T>,
    ) -> Result<Option<T>> {
        self.get(name, |argument| Some(argument).filter(|argument| argument.ty() != Type::None).map(read).transpose())
    }

    pub(super) fn text(&self, name: &str) -> Result<&str> {
        self.get(name, Typed::text)
    }

    pub(super) fn any(&self, name: &str) -> Result<&Typed> {
        self.get(name, Ok)
    }
}
