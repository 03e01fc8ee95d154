//! Looking names up: in blocks and functions, then the module, earlier entries, the host, the prelude and the builtins.

use rustc_hash::{FxHashMap, FxHashSet};

use super::modules::{Meaning, ModuleId, ModuleItem};
use super::{Callee, Checker, FnId, NodeKind, SetId, VarId, VarSource, Variable, prelude};
use crate::code::{Builtin, Constant, Text};
use crate::diagnostic::{Diagnostic, ErrorKind, Fault};
use crate::source::{Origin, Sources, Span};
use crate::syntax::{self, StatementKind, Tree};

/// Turns the syntax of one file into nodes.
pub(super) struct Resolver<'a> {
    pub checker: &'a mut Checker,
    sources: &'a mut Sources,
    pub syntax: &'a Tree,
    pub module: ModuleId,
    locals: FxHashMap<Text, VarId>,
    /// Each local in scope, with the one that it shadows.
    bound: Vec<(Text, Option<VarId>)>,
    /// The module's own `let`s that come after the current place. Only functions see them.
    pub later: FxHashSet<VarId>,
    /// The innermost function around the current place.
    pub function: Option<FnId>,
}

impl<'a> Resolver<'a> {
    pub fn new(checker: &'a mut Checker, sources: &'a mut Sources, syntax: &'a Tree, module: ModuleId) -> Self {
        let (locals, bound, later) = Default::default();
        Resolver { checker, sources, syntax, module, locals, bound, later, function: None }
    }

    /// Runs `work`, and then forgets the locals that it has bound.
    pub fn scoped<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let depth = self.bound.len();
        let result = work(self);
        for (name, shadowed) in self.bound.drain(depth..).rev() {
            match shadowed {
                Some(outer) => self.locals.insert(name, outer),
                None => self.locals.remove(&name),
            };
        }
        result
    }

    /// The id that the next variable will get.
    pub fn next_variable(&self) -> VarId {
        VarId(self.checker.tree.variables.len() as u32)
    }

    /// Declares a local. It may shadow any but those from `siblings` on, which are declared together with it.
    pub fn bind(&mut self, name: &Text, span: Span, source: VarSource, siblings: &std::ops::RangeFrom<VarId>) -> VarId {
        let variable = self.checker.tree.add_variable(Variable { name: name.clone(), span, source, global: None });
        let shadowed = self.locals.insert(name.clone(), variable);
        self.bound.push((name.clone(), shadowed));
        if let Some(twin) = shadowed.filter(|shadowed| siblings.contains(shadowed)) {
            let error = name_error(format!("`{name}` is declared twice"), span);
            let error = error.related(self.checker.tree[twin].span, "first declared here");
            self.checker.report(match source {
                VarSource::Function(_) => error.note("only top-level functions can share a name"),
                _ => error,
            });
        }
        variable
    }

    pub fn lookup(&mut self, name: &str) -> Option<Meaning> {
        if let Some(local) = self.locals.get(name) {
            return Some(Meaning::Variable(*local));
        }
        let visible = |meaning: &Meaning| {
            self.function.is_some() || !matches!(meaning, Meaning::Variable(global) if self.later.contains(global))
        };
        let top_level = self.checker.top_level_meaning(self.module, name).filter(visible);
        top_level
            .or_else(|| self.earlier(name))
            .or_else(|| self.library_function(name).map(|function| Meaning::Callee(Callee::Function(function))))
            .or_else(|| Builtin::from_word(name).map(|builtin| Meaning::Callee(Callee::Builtin(builtin))))
            .or_else(|| Builtin::constant(name).map(Meaning::Constant))
    }

    pub fn earlier(&self, name: &str) -> Option<Meaning> {
        if self.checker.modules[self.module.0].is_entry { self.checker.earlier.get(name).cloned() } else { None }
    }

    /// The versions that extend a built-in operator here.
    pub fn extensions(&mut self, symbol: &str) -> Option<SetId> {
        let own = self.checker.top_level_meaning(self.module, symbol);
        match own.or_else(|| self.earlier(symbol)) {
            Some(Meaning::Callee(Callee::Set(set))) => Some(set),
            _ => None,
        }
    }

    /// The module that a type's path starts with.
    pub fn module_named(&self, name: &str) -> Option<ModuleId> {
        let own = self.checker.members(self.module, name).first().map(|member| member.item);
        match (own, self.earlier(name)) {
            (Some(ModuleItem::Module(module)), _) | (None, Some(Meaning::Module(module))) => Some(module),
            _ => None,
        }
    }

    fn library_function(&mut self, name: &str) -> Option<FnId> {
        if let Some(known) = self.checker.library.get(name) {
            return Some(*known);
        }
        // Most names that get here are builtins, for which the prelude need not be searched.
        if Builtin::from_name(name).is_some() {
            return None;
        }
        let (_, text) = prelude().find(|(known, _)| *known == name)?;
        let (syntax, _) = syntax::parse(&self.sources.add("<prelude>", text, Origin::Library)?);
        let StatementKind::Function { name, function } = &syntax.statements[0].kind else { return None };
        let (id, module) = (self.checker.reserve_function(&name.text), self.checker.add_module(false));
        self.checker.library.insert(name.text.clone(), id);
        let mut resolver = Resolver::new(self.checker, self.sources, &syntax, module);
        resolver.header(id, &syntax[*function], name.span);
        resolver.function_body(id, &syntax[*function]);
        Some(id)
    }

    /// The value of a name.
    pub fn name(&mut self, name: &str, span: Span) -> NodeKind {
        match self.lookup(name) {
            Some(meaning) => self.value_of(meaning, name, span),
            None if self.checker.is_saturated() => NodeKind::Error,
            None => {
                self.checker.report(self.unknown_name(name, span));
                NodeKind::Error
            }
        }
    }

    pub fn value_of(&mut self, meaning: Meaning, name: &str, span: Span) -> NodeKind {
        let error = match meaning {
            Meaning::Variable(variable) => return NodeKind::Variable(variable),
            Meaning::Callee(callee) => return NodeKind::Callee(callee),
            Meaning::Constant(value) => return NodeKind::Constant(Constant::Float(value)),
            Meaning::Broken => return NodeKind::Error,
            Meaning::Type(id) => match self.checker.tree.constructor(id) {
                Some(constructor) => return NodeKind::Callee(Callee::Function(constructor)),
                None => name_error(format!("`{name}` is an interface, which has no constructor"), span),
            },
            Meaning::Module(_) => name_error(format!("`{name}` is a module, not a value"), span)
                .help(format!("name something in it: `{name}.…`")),
        };
        self.checker.report(error);
        NodeKind::Error
    }

    fn unknown_name(&self, name: &str, span: Span) -> Fault {
        let module = &self.checker.modules[self.module.0];
        if let Some(Meaning::Variable(later)) = module.meanings.get(name) {
            let error = name_error(format!("`{name}` is used before its `let`"), span);
            return error.related(self.checker.tree[*later].span, "it gets its value here");
        }
        if name.starts_with('?') {
            return name_error(format!("`{name}` is not bound by the other side of the rule"), span);
        }
        let is_word = name.starts_with(crate::code::spelling::starts_word);
        let error = name_error(format!("unknown {} `{name}`", if is_word { "name" } else { "operator" }), span);
        if let Some(help) = from_elsewhere(name) {
            return error.help(help);
        }
        if !is_word {
            return error.help(format!("put a space between two operators, or define it: `fn ({name})(a, b) {{ … }}`"));
        }
        let earlier = if module.is_entry { self.checker.earlier.keys() } else { Default::default() };
        let earlier = earlier.chain(self.checker.visible_names(self.module));
        let declared =
            self.locals.keys().chain(module.meanings.keys()).chain(earlier).chain(self.checker.library.keys());
        let built_in = Builtin::visible().map(Builtin::name).chain(prelude().map(|(name, _)| name));
        let constants = Builtin::CONSTANTS.map(|(name, _)| name).into_iter().chain(["true", "false", "none"]);
        let candidates = declared.map(|name| &**name).chain(built_in.chain(constants).map(|name| -> &str { name }));
        // Every name of one letter is one slip from every other.
        error.did_you_mean(name, candidates.filter(|other| name.len() > 1 || other.eq_ignore_ascii_case(name)))
    }
}

/// What to write for a name or an operator that other languages, or word processors, have.
fn from_elsewhere(name: &str) -> Option<&'static str> {
    Some(match name {
        "_" => "`_` only ignores a value; a placeholder is `$`",
        "null" | "nil" | "undefined" => "write `none`",
        "length" | "size" => "write `len`",
        "println" | "puts" | "echo" => "write `print`",
        "log" => "write `ln`, `log2` or `log10`",
        "pow" | "**" => "a power is `a ^ b`",
        "avg" | "average" => "write `mean`",
        "drop" => "write `skip`",
        "sorted" => "write `sort`",
        "push" => "write `append`",
        "concat" => "join with `++`, or `flatten`",
        "cumsum" => "write `accumulate(xs, (+))`",
        "cumprod" => "write `accumulate(xs, (*))`",
        "argmax" => "write `max_by(range(len(xs)), xs[$])`",
        "argmin" => "write `min_by(range(len(xs)), xs[$])`",
        "argsort" => "write `grade`",
        "zeros" | "ones" | "full" => "write `repeat(0, n)`, and for a grid `reshape([0], [rows, columns])`",
        "arange" | "iota" => "write `range`",
        "roll" => "write `rotate`, which turns to the left",
        "nonzero" => "write `where(xs .!= 0)`",
        "@" | "matmul" => "a product of matrices is `table(a, transpose(b), sum($0 * $1))`",
        "ravel" => "write `flatten`",
        "prod" => "write `product`",
        "index_of" | "indexOf" => "write `position(xs, $ == v)`",
        "not" => "write `!`",
        "−" => "this is a typographic minus, perhaps pasted from a document; write `-`",
        "×" | "∗" | "⋅" => "write `*`",
        "÷" => "write `/`",
        "≤" | "=<" => "write `<=`",
        "≥" => "write `>=`",
        "≠" | "<>" | "/=" | "!==" | "~=" => "write `!=`",
        "===" => "write `==`",
        "&" => "write `&&`, `.&&` for masks, or `bit_and`",
        "|" => "write `||`, `|>` or `bit_or`",
        "=>" | "→" => "a function is written `x -> x + 1`",
        "+=" | "-=" | "*=" => "a value never changes; give the new one a name with `let`",
        _ => return None,
    })
}

fn name_error(message: String, span: Span) -> Fault {
    Diagnostic::error(ErrorKind::Name, message).at(span)
}
