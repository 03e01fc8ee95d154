//! The resolved tree: all modules of a program in one arena, with every name bound and every thunk delimited.
//!
//! Passes rewrite nodes in place, so an id stays good from the first pass to the last.

use std::sync::LazyLock;

use crate::code::{
    BinaryOp, Builtin, Constant, DefId, Entry, GlobalId, LogicOp, Param, ParamKind, Placeholder, Signature, SplicePart,
    Text, Type, TypeDecl, TypeId, TypeIndex, UnaryOp,
};
use crate::source::Span;
use crate::syntax::{self, Operator, ids};

#[derive(Clone, Default)]
pub struct Resolved {
    pub nodes: Vec<TreeNode>,
    pub variables: Vec<Variable>,
    pub functions: Vec<FnDecl>,
    pub sets: Vec<Set>,
    pub types: Vec<TypeDecl>,
    /// For each of `types`.
    pub type_details: Vec<TypeDetail>,
    /// What each `DefId` stands for.
    pub defs: Vec<Definition>,
    pub globals: Vec<Text>,
}

ids! {
    Resolved:
    NodeId TreeNode nodes add_node,
    VarId Variable variables add_variable,
    FnId FnDecl functions add_function,
    SetId Set sets add_set,
}

#[derive(Clone, Debug)]
pub struct TreeNode {
    pub kind: NodeKind,
    pub span: Span,
    /// Where its own faults are placed: an operator's symbol, a pipeline's stage.
    pub site: Span,
    /// Whether it is part of a thunk that is still growing.
    pub open: bool,
    /// Whether it holds a `$$0` that no thunk inside it answers for.
    pub reaches_out: bool,
    /// Whether it is a known callee, or a composition or operator over one.
    pub callable: bool,
    /// Whether it is an argument that is proven not to be callable, so that it cannot make its call fork.
    pub data: bool,
}

#[derive(Clone, Debug, Default)]
pub enum NodeKind {
    Constant(Constant),
    Variable(VarId),
    Callee(Callee),
    Lambda(FnId),
    Placeholder(Placeholder),
    /// `$$0`. It becomes a variable.
    Outer(u32),
    /// Evaluates all its operands, from left to right.
    Operation(Operation, Vec<NodeId>),
    Logic(LogicOp, NodeId, NodeId),
    /// The condition, and both branches.
    If([NodeId; 3]),
    Call(Call),
    Block(Vec<Statement>, NodeId),
    Return(NodeId),
    /// The end of a thunk.
    Seal(SealedThunk),
    /// A callable that stands for its call on the arguments of the thunk around it.
    Fork(NodeId),
    /// Becomes calls once the kinds of parameters are known.
    Pipeline(NodeId, Vec<PipelineStage>),
    /// Becomes a `Seal`.
    Section(NodeId),
    /// What could not be resolved.
    #[default]
    Error,
}

#[derive(Clone, Debug)]
pub enum Operation {
    Unary(UnaryOp),
    /// With the extensions that are in scope.
    Binary(BinaryOp, Option<SetId>),
    /// `>>`
    Then,
    /// `<<`
    After,
    Index,
    Field(Text),
    Interpolate,
    Array(Vec<SplicePart>),
    Record(Vec<Entry>),
    Object(TypeId),
}

/// A function that a name or an operator in parentheses stands for.
#[derive(Clone, Debug, PartialEq)]
pub enum Callee {
    Builtin(Builtin),
    Function(FnId),
    Set(SetId),
    /// A built-in operator, with the extensions that are in scope.
    Operator(Operator, Option<SetId>),
}

#[derive(Clone, Debug)]
pub struct Call {
    pub callee: NodeId,
    pub arguments: Vec<CallArgument>,
    pub form: CallForm,
    /// Whether the callee stands in parentheses.
    pub grouped: bool,
    /// Whether the callee is open, and lifts the call rather than being sealed.
    pub open_callee: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CallForm {
    Plain,
    Tick,
    /// A user's operator between its operands.
    Infix,
    /// An operator that is a builtin, such as `.<` or `?.`.
    Operator,
    /// Of a function that builds a thunk, on the placeholders that its `$$0` and the like stand for.
    Nesting,
    /// A pipeline's stage.
    Stage,
    /// A stage that uses the implicit subject, and is worth its own value if it is not callable.
    Feed,
}

#[derive(Clone, Debug)]
pub struct CallArgument {
    pub value: NodeId,
    pub passing: Passing,
    pub span: Span,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Passing {
    Positional,
    /// What stands left of a tick or of `|>`. If open, it always lifts.
    Subject,
    /// One of the placeholders that `$0..3` stands for.
    Ranged,
    /// `...xs`, `$...` or `$3..`
    Spread,
    Named(Text),
}

/// How a call finds an argument's parameter.
#[derive(Clone, Copy, Debug)]
pub enum Address<'a> {
    Position(usize),
    Name(&'a str),
}

#[derive(Clone, Debug)]
pub struct SealedThunk {
    pub body: NodeId,
    /// How many parameters its placeholders ask for. Forks may ask for more.
    pub count: u32,
    pub rest: bool,
    /// Whether it is written with several `$`, each of which is another parameter.
    pub several: bool,
    /// Each placeholder as it is written, with the number of its parameter.
    pub written: Vec<(Span, u32)>,
    /// The variables that stand for placeholders in its lazy parts.
    pub variables: Vec<(VarId, Placeholder)>,
}

#[derive(Clone, Debug)]
pub struct PipelineStage {
    pub value: NodeId,
    /// `as name`
    pub name: Option<VarId>,
}

#[derive(Clone, Debug)]
pub enum Statement {
    Let(Pattern, Option<Box<Annotation>>, NodeId),
    /// Local functions that call themselves or each other. Any other is a `Let`.
    Recursive(Vec<(VarId, FnId)>),
    Expr(NodeId),
}

pub type Pattern = syntax::Pattern<VarId>;

/// A declared type.
#[derive(Clone, Debug)]
pub struct Annotation {
    pub ty: Type,
    /// The parameters and the result of `fn(T, U) -> R`, which no run checks.
    pub arrow: Option<(Vec<Annotation>, Box<Annotation>)>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub struct Variable {
    pub name: Text,
    pub span: Span,
    pub source: VarSource,
    pub global: Option<GlobalId>,
}

/// Where a variable gets its value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum VarSource {
    /// A `let` binds it directly to this node or, through other such variables, to an alias of it.
    Value(NodeId),
    Parameter(FnId, usize),
    /// A local `fn`.
    Function(FnId),
    /// A local `fn` with `self` that captures nothing.
    Set(SetId),
    Other,
}

#[derive(Clone, Debug, Default)]
pub struct FnDecl {
    pub name: Option<Text>,
    pub signature: Signature,
    pub params: Vec<Parameter>,
    pub result: Option<Annotation>,
    pub body: FnBody,
    /// Top-level and recursive functions have one.
    pub def: Option<DefId>,
    pub has_self: bool,
    /// Whether a `return` leaves it.
    pub has_return: bool,
    pub span: Span,
    /// Its name, or all of it if it has none.
    pub site: Span,
}

#[derive(Clone, Copy, Debug, Default)]
pub enum FnBody {
    Expr(NodeId),
    Host {
        index: u32,
        pure: bool,
    },
    /// Only its signature has been resolved so far.
    #[default]
    Pending,
}

#[derive(Clone, Debug, Default)]
pub struct Parameter {
    pub pattern: Pattern,
    pub annotation: Option<Annotation>,
    pub default: Option<NodeId>,
    pub span: Span,
}

/// The versions of a name of which at least one has `self`.
#[derive(Clone, Debug)]
pub struct Set {
    pub name: Text,
    pub versions: Vec<FnId>,
    /// A function without `self`, or the builtin that the versions extend.
    pub fallback: Option<Callee>,
    pub def: DefId,
    // These spare each call a search through all the versions.
    /// The `self` type of each version.
    pub by_type: TypeIndex,
    /// The versions whose `self` is an array.
    pub packing: Vec<FnId>,
    /// One version for each list of parameters, not counting their types.
    pub distinct: Vec<FnId>,
}

#[derive(Clone, Debug)]
pub struct TypeDetail {
    pub span: Span,
    pub constructor: Option<FnId>,
}

#[derive(Clone, Copy, Debug)]
pub enum Definition {
    TopLevel(FnId),
    /// A recursive local function, whose code depends on where it stands.
    Local(FnId),
    Set(SetId),
}

impl Call {
    pub(super) fn new(callee: NodeId, arguments: Vec<CallArgument>, form: CallForm) -> Call {
        Call { callee, arguments, form, grouped: false, open_callee: false }
    }

    /// How each argument finds its parameter, if the text tells. `skipped` positions are already taken.
    pub fn addresses(&self, skipped: usize) -> impl Iterator<Item = (&CallArgument, Option<Address<'_>>)> {
        let mut after_spread = false;
        self.arguments.iter().enumerate().map(move |(index, argument)| {
            after_spread |= argument.passing == Passing::Spread;
            let address = match &argument.passing {
                Passing::Named(name) => Some(Address::Name(name)),
                _ => (!after_spread).then_some(Address::Position(skipped + index)),
            };
            (argument, address)
        })
    }

    pub fn has_spread(&self) -> bool {
        self.arguments.iter().any(|argument| argument.passing == Passing::Spread)
    }

    pub fn names(&self) -> impl Iterator<Item = &Text> {
        self.arguments.iter().filter_map(CallArgument::name)
    }

    /// How many arguments have no name.
    pub fn positional(&self) -> usize {
        self.arguments.len() - self.names().count()
    }
}

impl CallArgument {
    pub fn name(&self) -> Option<&Text> {
        if let Passing::Named(name) = &self.passing { Some(name) } else { None }
    }
}

impl Parameter {
    pub(super) fn plain(variable: VarId) -> Parameter {
        Parameter { pattern: Pattern::Bind(variable), ..Parameter::default() }
    }
}

impl Variable {
    /// Whether a function that names it from further in must capture it.
    pub fn is_in_frame(&self) -> bool {
        self.global.is_none() && !matches!(self.source, VarSource::Set(_))
    }
}

impl SealedThunk {
    /// The number of the parameter that the placeholder at `span` stands for.
    pub fn parameter_at(&self, span: Span) -> Option<u32> {
        self.written.binary_search_by_key(&span, |(place, _)| *place).ok().map(|index| self.written[index].1)
    }

    /// The same for a node's placeholder, unless it stands for several parameters.
    pub(super) fn parameter_of(&self, placeholder: Placeholder, span: Span) -> Option<usize> {
        match placeholder {
            Placeholder::Numbered(index) => Some(index as usize),
            Placeholder::Next => Some(self.parameter_at(span)? as usize),
            _ => None,
        }
    }
}

impl Address<'_> {
    /// The index of the parameter at this address.
    pub fn index_in(self, signature: &Signature) -> Option<usize> {
        let count = signature.params.len();
        match self {
            Address::Position(index) if index < count => Some(index),
            Address::Position(_) => signature.rest.then(|| count - 1),
            Address::Name(name) => signature.position_of(name),
        }
    }
}

impl Resolved {
    pub(super) fn add(&mut self, kind: NodeKind, span: Span) -> NodeId {
        self.add_node(TreeNode {
            kind,
            span,
            site: span,
            open: false,
            reaches_out: false,
            callable: false,
            data: false,
        })
    }

    pub(super) fn argument(&self, value: NodeId, passing: Passing) -> CallArgument {
        CallArgument { value, passing, span: self[value].span }
    }

    /// A variable that nobody declared.
    pub(super) fn temporary(&mut self, name: &str, span: Span) -> VarId {
        self.add_variable(Variable { name: name.into(), span, source: VarSource::Other, global: None })
    }

    /// A function that nobody wrote.
    pub(super) fn lambda(&mut self, params: &[VarId], body: NodeId, span: Span) -> NodeId {
        let (signature, params) = (Signature::plain(params.len() as u32), params.iter().copied().map(Parameter::plain));
        let (params, body) = (params.collect(), FnBody::Expr(body));
        let function = self.add_function(FnDecl { signature, params, body, span, site: span, ..FnDecl::default() });
        self.add(NodeKind::Lambda(function), span)
    }

    pub(super) fn add_def(&mut self, definition: Definition) -> DefId {
        self.defs.push(definition);
        DefId(self.defs.len() as u32 - 1)
    }

    /// `None` for an interface.
    pub fn constructor(&self, id: TypeId) -> Option<FnId> {
        self.type_details[id.0 as usize].constructor
    }

    /// What a `let` binds the node's name to, or else the node.
    pub fn definition(&self, id: NodeId) -> NodeId {
        match self[id].kind {
            NodeKind::Variable(variable) if let VarSource::Value(value) = self[variable].source => value,
            _ => id,
        }
    }

    /// Whether the node is the literal `none`.
    pub(super) fn is_none(&self, id: NodeId) -> bool {
        matches!(self[id].kind, NodeKind::Constant(Constant::None))
    }

    /// The parameter that the node names, itself or through aliases.
    pub fn parameter(&self, id: NodeId) -> Option<(FnId, usize)> {
        let NodeKind::Variable(variable) = self[self.definition(id)].kind else { return None };
        let VarSource::Parameter(function, index) = self[variable].source else { return None };
        Some((function, index))
    }

    /// The function that the node is known to be. A thunk is a known callee too, but has no signature to give.
    pub fn callee(&self, id: NodeId) -> Option<Callee> {
        match &self[self.definition(id)].kind {
            NodeKind::Callee(callee) => Some(callee.clone()),
            NodeKind::Lambda(function) => Some(Callee::Function(*function)),
            NodeKind::Variable(variable) => match self[*variable].source {
                VarSource::Function(function) => Some(Callee::Function(function)),
                VarSource::Set(set) => Some(Callee::Set(set)),
                _ => None,
            },
            _ => None,
        }
    }

    /// `None` for a set, whose versions have one each.
    pub fn signature(&self, callee: &Callee) -> Option<&Signature> {
        static PLAIN: LazyLock<Signature> = LazyLock::new(|| Signature::plain(2));
        static COMPOSING: LazyLock<Signature> = LazyLock::new(|| {
            let params = vec![Param { kind: ParamKind::Function, ..Param::default() }; 2];
            Signature { params, ..Signature::plain(2) }
        });
        match callee {
            Callee::Builtin(builtin) => Some(builtin.signature()),
            Callee::Function(function) => Some(&self[*function].signature),
            Callee::Operator(Operator::Then | Operator::After, _) => Some(&COMPOSING),
            Callee::Operator(..) => Some(&PLAIN),
            Callee::Set(_) => None,
        }
    }

    /// The members of a set, or else the callee itself, each with its signature.
    pub fn versions<'a>(&'a self, callee: &Callee) -> impl Iterator<Item = (Callee, &'a Signature)> + use<'a> {
        self.some_versions(callee, |set| &set.versions)
    }

    /// Those that are no builtin or operator.
    pub fn declared_versions<'a>(&'a self, callee: &Callee) -> impl Iterator<Item = FnId> + use<'a> {
        self.versions(callee)
            .filter_map(|(version, _)| if let Callee::Function(id) = version { Some(id) } else { None })
    }

    /// Like [`Self::versions`], but only one of those that differ in nothing but their types.
    pub fn distinct_versions<'a>(&'a self, callee: &Callee) -> impl Iterator<Item = (Callee, &'a Signature)> + use<'a> {
        self.some_versions(callee, |set| &set.distinct)
    }

    /// Has to run again when the kinds of the set's parameters have changed.
    pub(super) fn find_distinct_versions(&mut self, id: SetId) {
        let mut seen = rustc_hash::FxHashSet::default();
        let is_new = |version: &FnId| {
            let signature = &self[*version].signature;
            let params: Vec<_> = signature.params.iter().map(|param| (&param.name, param.kind)).collect();
            seen.insert((params, signature.required, signature.rest))
        };
        self[id].distinct = self[id].versions.iter().copied().filter(is_new).collect();
    }

    fn some_versions<'a>(
        &'a self,
        callee: &Callee,
        chosen: fn(&Set) -> &[FnId],
    ) -> impl Iterator<Item = (Callee, &'a Signature)> + use<'a> {
        let (versions, last) = match callee {
            Callee::Set(set) => (chosen(&self[*set]), self[*set].fallback.clone()),
            _ => (&[][..], Some(callee.clone())),
        };
        let all = versions.iter().map(|version| Callee::Function(*version)).chain(last);
        all.filter_map(|version| self.signature(&version).map(|signature| (version, signature)))
    }

    /// Whether the parameter at `address` is a function parameter in any version.
    pub fn takes_function(&self, callee: &Callee, address: Address) -> bool {
        self.distinct_versions(callee).any(|(_, signature)| {
            address.index_in(signature).is_some_and(|index| signature.params[index].kind == ParamKind::Function)
        })
    }

    pub fn name_of<'a>(&'a self, callee: &'a Callee) -> Option<&'a str> {
        match callee {
            Callee::Builtin(builtin) => Some(builtin.shown_name()),
            Callee::Function(function) => self[*function].name.as_deref(),
            Callee::Set(set) => Some(&self[*set].name),
            Callee::Operator(operator, _) => Some(operator.symbol()),
        }
    }

    /// Visits the parts of a node, those of the functions written in it included.
    pub fn for_each_part(&self, id: NodeId, visit: &mut dyn FnMut(NodeId)) {
        match &self[id].kind {
            NodeKind::Constant(_)
            | NodeKind::Variable(_)
            | NodeKind::Callee(_)
            | NodeKind::Placeholder(_)
            | NodeKind::Outer(_)
            | NodeKind::Error => {}
            NodeKind::Lambda(function) => self[*function].parts().for_each(visit),
            NodeKind::Operation(_, operands) => operands.iter().copied().for_each(visit),
            NodeKind::Logic(_, left, right) => [*left, *right].into_iter().for_each(visit),
            NodeKind::If(parts) => parts.iter().copied().for_each(visit),
            NodeKind::Call(call) => call.arguments.iter().map(|it| it.value).chain([call.callee]).for_each(visit),
            NodeKind::Return(inner) | NodeKind::Fork(inner) | NodeKind::Section(inner) => visit(*inner),
            NodeKind::Seal(thunk) => visit(thunk.body),
            NodeKind::Pipeline(head, stages) => {
                std::iter::once(*head).chain(stages.iter().map(|stage| stage.value)).for_each(visit);
            }
            NodeKind::Block(statements, value) => {
                for statement in statements {
                    match statement {
                        Statement::Let(_, _, value) | Statement::Expr(value) => visit(*value),
                        Statement::Recursive(group) => {
                            group.iter().flat_map(|(_, function)| self[*function].parts()).for_each(&mut *visit);
                        }
                    }
                }
                visit(*value);
            }
        }
    }

    /// Visits the nodes under `roots`, each before its parts.
    pub fn walk(&self, roots: impl IntoIterator<Item = NodeId>, mut visit: impl FnMut(NodeId)) {
        let mut pending: Vec<NodeId> = roots.into_iter().collect();
        pending.reverse();
        while let Some(id) = pending.pop() {
            visit(id);
            let first_part = pending.len();
            self.for_each_part(id, &mut |part| pending.push(part));
            pending[first_part..].reverse();
        }
    }
}

impl FnDecl {
    /// Its defaults, and then its body.
    pub fn parts(&self) -> impl Iterator<Item = NodeId> {
        self.params.iter().filter_map(|param| param.default).chain(self.body_node())
    }

    pub fn body_node(&self) -> Option<NodeId> {
        match self.body {
            FnBody::Expr(body) => Some(body),
            FnBody::Host { .. } | FnBody::Pending => None,
        }
    }
}
