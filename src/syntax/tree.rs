//! The syntax tree. It keeps parentheses, the form of each tick, and (through spans) the spelling of literals.
//!
//! Expressions and functions lie in arenas, so a chain of any length is dropped without recursion. Patterns and types
//! are boxed: they nest no deeper than brackets do.

use std::sync::Arc;

use crate::code::{BinaryOp, Builtin, Constant, LogicOp, MaskOp, Placeholder, Text, UnaryOp};
use crate::source::{SourceFile, Span};

#[derive(Debug)]
pub struct Tree {
    pub file: Arc<SourceFile>,
    pub statements: Vec<Statement>,
    /// Whether the text stops in the middle of a statement, so that another line could complete it.
    pub unfinished: bool,
    /// An expression comes after its parts.
    pub(super) exprs: Vec<Expr>,
    pub(super) functions: Vec<FunctionDef>,
}

impl Tree {
    /// The text that `span` covers.
    pub fn text(&self, span: Span) -> &str {
        &self.file.text[self.file.bytes(span)]
    }

    /// The expression inside any parentheses.
    pub fn bare(&self, mut id: ExprId) -> ExprId {
        while let ExprKind::Paren(inner) = self[id].kind {
            id = inner;
        }
        id
    }

    /// Each `import`, with its path and what it brings in.
    pub fn imports(&self) -> impl Iterator<Item = (&Statement, &Name, &Imported)> {
        self.statements.iter().filter_map(|statement| match &statement.kind {
            StatementKind::Import { path, names } => Some((statement, path, names)),
            _ => None,
        })
    }

    /// Every expression, each after its parts.
    pub fn exprs(&self) -> &[Expr] {
        &self.exprs
    }
}

/// For each arena of a tree: the type of its ids, indexing the tree by one, and the method that adds an item.
macro_rules! ids {
    ($tree:ident: $($id:ident $item:ident $field:ident $add:ident,)*) => {$(
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $id(pub u32);

        impl std::ops::Index<$id> for $tree {
            type Output = $item;

            fn index(&self, id: $id) -> &$item {
                &self.$field[id.0 as usize]
            }
        }

        impl std::ops::IndexMut<$id> for $tree {
            fn index_mut(&mut self, id: $id) -> &mut $item {
                &mut self.$field[id.0 as usize]
            }
        }

        impl $tree {
            pub(super) fn $add(&mut self, item: $item) -> $id {
                self.$field.push(item);
                $id(self.$field.len() as u32 - 1)
            }
        }
    )*};
}

pub(crate) use ids;

ids! {
    Tree:
    ExprId Expr exprs add_expr,
    FunctionId FunctionDef functions add_function,
}

/// A word, a quoted key, or the symbol of an operator that is declared or imported.
#[derive(Clone, Debug)]
pub struct Name {
    pub text: Text,
    pub span: Span,
}

#[derive(Debug)]
pub struct Statement {
    pub kind: StatementKind,
    pub exported: bool,
    pub span: Span,
}

#[derive(Debug)]
pub enum StatementKind {
    Let { pattern: Pattern, ty: Option<TypeExpr>, value: ExprId },
    Function { name: Name, function: FunctionId },
    // An object, or without fields an interface.
    Type { name: Name, supertype: Option<Path>, fields: Option<Vec<ParamDef>> },
    Import { path: Name, names: Imported },
    Return(Option<ExprId>),
    Expr(ExprId),
}

#[derive(Debug)]
pub enum Imported {
    /// `import a, b as c from "…"`: each name, with its new name if it has one.
    Names(Vec<(Name, Option<Name>)>),
    /// `import * from "…"`
    All,
    /// `import "…" as m`
    Module(Name),
}

#[derive(Debug)]
pub struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum ExprKind {
    Literal(Constant),
    /// A string with `\(…)`.
    Interpolation(Vec<Piece>),
    Name(Text),
    Placeholder(Placeholder),
    /// `$$0`
    Outer(u32),
    /// `?name`, in a rule.
    Variable(Text),
    /// `(+)`
    Operator(Operator),
    Paren(ExprId),
    Array(Vec<ElementSyntax>),
    Record(Vec<EntrySyntax>),
    Unary {
        op: UnaryOp,
        operand: ExprId,
    },
    Binary {
        op: Operator,
        op_span: Span,
        left: ExprId,
        right: ExprId,
    },
    Pipeline {
        head: ExprId,
        stages: Vec<PipeSyntax>,
    },
    /// The callee is a name, or a field of a name. Only the first tick of a section has no subject.
    Tick {
        subject: Option<ExprId>,
        callee: ExprId,
        arguments: TickArguments,
    },
    /// A run of ticks with nothing on its left.
    Section(ExprId),
    Call {
        callee: ExprId,
        arguments: Arguments,
    },
    Index {
        container: ExprId,
        index: ExprId,
    },
    Field {
        record: ExprId,
        name: Name,
        /// Whether it is written `?.name`.
        optional: bool,
    },
    /// `then` is a block, and `otherwise` a block or another `if`.
    If {
        condition: ExprId,
        then: ExprId,
        otherwise: Option<ExprId>,
    },
    Block(Vec<Statement>),
    Function(FunctionId),
}

#[derive(Debug)]
pub enum Piece {
    Text(Text),
    Expr(ExprId),
}

/// A binary operator other than `|>`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Operator {
    Binary(BinaryOp),
    Logic(LogicOp),
    /// Such as `.<`, with the builtin that it stands for.
    Mask(Builtin),
    /// `>>`
    Then,
    /// `<<` or `∘`
    After,
    User(Text),
}

/// How tightly operators bind, loosest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Precedence {
    Compose,
    Coalesce,
    Or,
    And,
    Compare,
    Concat,
    Add,
    Multiply,
    Prefix,
    Power,
}

impl Operator {
    pub fn symbol(&self) -> &str {
        match self {
            Operator::Binary(op) => op.symbol(),
            Operator::Logic(op) => op.symbol(),
            Operator::Mask(builtin) => builtin.shown_name(),
            Operator::Then => ">>",
            Operator::After => "<<",
            Operator::User(symbol) => symbol,
        }
    }

    pub fn precedence(&self) -> Precedence {
        match self {
            Operator::Then | Operator::After => Precedence::Compose,
            Operator::Logic(LogicOp::Coalesce) => Precedence::Coalesce,
            Operator::Logic(LogicOp::Or) => Precedence::Or,
            Operator::Logic(LogicOp::And) => Precedence::And,
            Operator::Binary(op) if op.is_comparison() => Precedence::Compare,
            Operator::Mask(mask) if let Some(MaskOp::Logic(op)) = mask.mask_op() => Operator::Logic(op).precedence(),
            Operator::Mask(_) => Precedence::Compare,
            Operator::Binary(BinaryOp::Concat) => Precedence::Concat,
            Operator::Binary(BinaryOp::Pow) => Precedence::Power,
            _ if self.symbol().starts_with(['*', '/', '%']) => Precedence::Multiply,
            _ => Precedence::Add,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct ElementSyntax {
    pub value: ExprId,
    pub spread: bool,
}

#[derive(Debug)]
pub enum EntrySyntax {
    /// `name: value` or `"text": value`
    Keyed(Name, ExprId),
    /// `x` for `x: x`. The expression is a name.
    Pun(ExprId),
    /// `[key]: value` or `"a\(b)": value`
    Computed(ExprId, ExprId),
    Spread(ExprId),
}

#[derive(Debug)]
pub struct PipeSyntax {
    pub value: ExprId,
    /// `as name`
    pub name: Option<Name>,
}

#[derive(Debug)]
pub enum TickArguments {
    /// `x 'f`
    None,
    /// `x 'f a`
    Bare(ExprId),
    /// `x 'f(a, b)`
    Listed(Arguments),
}

#[derive(Debug)]
pub struct Arguments {
    pub list: Vec<Argument>,
    /// A trailing block, whose value goes before the list.
    pub block: Option<ExprId>,
}

#[derive(Clone, Debug)]
pub struct Argument {
    pub kind: ArgumentKind,
    pub value: ExprId,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub enum ArgumentKind {
    Positional,
    Spread,
    /// Also a variable after a named argument, which stands for `name = name`.
    Named(Name),
}

#[derive(Debug)]
pub struct FunctionDef {
    pub params: Vec<ParamDef>,
    pub result: Option<TypeExpr>,
    pub body: ExprId,
    pub span: Span,
}

#[derive(Debug)]
pub struct ParamDef {
    pub pattern: Pattern,
    /// `...name`
    pub rest: bool,
    /// `name?`
    pub question: bool,
    pub ty: Option<TypeExpr>,
    pub default: Option<ExprId>,
    pub span: Span,
}

impl ParamDef {
    pub fn name(&self) -> Option<&Text> {
        if let Pattern::Bind(name) = &self.pattern { Some(&name.text) } else { None }
    }

    pub fn is_optional(&self) -> bool {
        self.question || self.default.is_some()
    }

    pub fn is_self(&self) -> bool {
        self.name().is_some_and(|name| &**name == "self")
    }
}

/// What takes a value apart. It binds names here, and variables once those are resolved.
#[derive(Clone, Debug, Default)]
pub enum Pattern<B = Name> {
    Bind(B),
    /// `_`
    #[default]
    Ignore,
    /// The leading elements, and what follows `...`.
    Array(Vec<Pattern<B>>, Option<Box<Pattern<B>>>, Span),
    /// `{x}` is `{x: x}`.
    Record(Vec<(Text, Pattern<B>)>, Span),
}

impl Pattern {
    /// The same pattern, binding what `bind` gives for each name, from left to right.
    pub fn map<B>(&self, bind: &mut impl FnMut(&Name) -> B) -> Pattern<B> {
        crate::deep(|| match self {
            Pattern::Bind(name) => Pattern::Bind(bind(name)),
            Pattern::Ignore => Pattern::Ignore,
            Pattern::Array(items, rest, span) => {
                let items = items.iter().map(|item| item.map(bind)).collect();
                Pattern::Array(items, rest.as_ref().map(|rest| Box::new(rest.map(bind))), *span)
            }
            Pattern::Record(fields, span) => {
                Pattern::Record(fields.iter().map(|(key, field)| (key.clone(), field.map(bind))).collect(), *span)
            }
        })
    }

    pub fn for_each_name(&self, mut visit: impl FnMut(&Name)) {
        self.map(&mut visit);
    }
}

/// `Name` or `module.Name`.
#[derive(Clone, Debug)]
pub struct Path {
    pub module: Option<Name>,
    pub name: Name,
}

#[derive(Debug)]
pub struct TypeExpr {
    pub kind: TypeKind,
    pub span: Span,
}

#[derive(Debug)]
pub enum TypeKind {
    /// Also `int`, `none` and a bare `fn`.
    Named(Path),
    /// `int(0..9)`
    Range(Name, Constant, Constant),
    /// `[T]` or `[T; n]`
    Array(Box<TypeExpr>, Option<u64>),
    Optional(Box<TypeExpr>),
    /// `fn(T, U) -> R`
    Function(Vec<TypeExpr>, Option<Box<TypeExpr>>),
}
