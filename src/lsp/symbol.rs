//! What the name under the cursor stands for, and where that is declared.

use gen_lsp_types::Location;

use super::Document;
use crate::check::{Callee, FnId, Meaning, NodeKind, VarId};
use crate::code::{Builtin, TypeId};
use crate::source::Span;
use crate::syntax::{Imported, Operator, TokenKind};

/// The places that declare the name at `offset`: one for each version of a function.
pub(super) fn definition(document: &Document, offset: u32) -> Option<Vec<Location>> {
    let index = document.token_at(offset)?;
    let token = &document.tokens[index];
    let is_named = |names: &Imported| match (names, &token.kind) {
        (Imported::Module(alias), TokenKind::Name(name)) => alias.text == *name,
        _ => false,
    };
    let tree = &document.checker.tree;
    let spans = match document.meaning_at(index) {
        Some(Meaning::Variable(variable)) => vec![tree[variable].span],
        Some(Meaning::Type(id)) => vec![tree.type_details[id.0 as usize].span],
        Some(Meaning::Callee(callee)) => tree.declared_versions(&callee).map(|id| tree[id].site).collect(),
        meaning => {
            let is_module = matches!(meaning, Some(Meaning::Module(_)));
            let mut imports = document.syntax.imports();
            let (_, path, _) =
                imports.find(|(_, path, names)| path.span == token.span || (is_module && is_named(names)))?;
            vec![document.imported_file(path)?.span(0..0)]
        }
    };
    let locations: Vec<Location> = spans.into_iter().filter_map(|span| document.location(span)).collect();
    if locations.is_empty() { None } else { Some(locations) }
}

impl Document {
    /// The index of the token under the cursor, or of the name or placeholder that ends there.
    pub(super) fn token_at(&self, offset: u32) -> Option<usize> {
        let next = self.tokens.partition_point(|token| token.span.end <= offset);
        let is_word = |index: &usize| {
            self.tokens.get(*index).is_some_and(|token| {
                let touches = (token.span.start..=token.span.end).contains(&offset);
                touches && matches!(token.kind, TokenKind::Name(_) | TokenKind::Placeholder(_) | TokenKind::Outer(_))
            })
        };
        let under = self.tokens.get(next).is_some_and(|token| token.span.start <= offset).then_some(next);
        let ended = self.tokens.partition_point(|token| token.span.end < offset);
        under.filter(is_word).or(Some(ended).filter(is_word)).or(under)
    }

    pub(super) fn meaning_at(&self, index: usize) -> Option<Meaning> {
        let token = &self.tokens[index];
        let name = match &token.kind {
            TokenKind::Name(name) | TokenKind::Operator(Operator::User(name)) => name,
            TokenKind::Operator(operator) => {
                return self.checker.top_level(operator.symbol()).cloned();
            }
            _ => return None,
        };
        let before_dot = self.kind_at(index + 1) == Some(&TokenKind::Dot);
        let resolved =
            self.meaning_of_use(name, token.span, before_dot).or_else(|| self.meaning_of_declaration(name, token.span));
        resolved.or_else(|| self.meaning_by_name(name, index))
    }

    fn kind_at(&self, index: usize) -> Option<&TokenKind> {
        self.tokens.get(index).map(|token| &token.kind)
    }

    /// What the checker has bound a name in an expression to.
    fn meaning_of_use(&self, name: &str, span: Span, before_dot: bool) -> Option<Meaning> {
        let tree = &self.checker.tree;
        // `m.name` is one node, which stands for the member.
        let mut nodes = tree.nodes.iter().filter(|it| it.span.covers(span) && (!before_dot || it.span.end == span.end));
        nodes.find_map(|node| match &node.kind {
            // The name is compared, since the temporaries of a pipeline have the spans of its stages.
            NodeKind::Variable(id) if *tree[*id].name == *name || tree[*id].global.is_some() => {
                Some(Meaning::Variable(*id))
            }
            NodeKind::Callee(callee) => Some(Meaning::Callee(callee.clone())),
            _ => None,
        })
    }

    /// What is declared at `span`.
    fn meaning_of_declaration(&self, name: &str, span: Span) -> Option<Meaning> {
        let tree = &self.checker.tree;
        let ty = tree.type_details.iter().position(|detail| detail.span == span);
        let variable = tree.variables.iter().position(|it| it.span.covers(span) && *it.name == *name);
        let function = tree.functions.iter().position(|it| it.site.covers(span) && it.name.as_deref() == Some(name));
        ty.map(|index| Meaning::Type(TypeId(index as u32)))
            .or(function.map(|index| Meaning::Callee(Callee::Function(FnId(index as u32)))))
            .or(variable.map(|index| Meaning::Variable(VarId(index as u32))))
    }

    /// The meaning of a name that has no node: in a type, an `import`, or a statement that does not parse yet.
    fn meaning_by_name(&self, name: &str, index: usize) -> Option<Meaning> {
        let (before, after) = (self.kind_at(index.wrapping_sub(1)), self.kind_at(index + 1));
        if matches!(before, Some(TokenKind::Dot | TokenKind::OptionalDot)) {
            return self.members(index - 1)?.find(|(member, _)| *member == name).map(|(_, meaning)| meaning.clone());
        }
        let renamings = self.syntax.imports().flat_map(|(.., names)| match names {
            Imported::Names(names) => &names[..],
            _ => &[],
        });
        let mut renamed = renamings.filter(|(old, _)| old.span.covers(self.tokens[index].span));
        let name = renamed.find_map(|(_, new)| new.as_ref()).map_or(name, |new| &new.text);
        let is_key = matches!(after, Some(TokenKind::Colon | TokenKind::Equals));
        let is_called =
            after == Some(&TokenKind::OpenParen) || matches!(before, Some(TokenKind::Tick | TokenKind::Pipe));
        match self.checker.top_level(name) {
            Some(meaning) => (!is_key || matches!(meaning, Meaning::Type(_))).then(|| meaning.clone()),
            None if is_key => None,
            None if is_called => Builtin::from_name(name).map(|builtin| Meaning::Callee(Callee::Builtin(builtin))),
            None => Builtin::constant(name).map(Meaning::Constant),
        }
    }

    /// What the module before the `.` at index `dot` exports, if a module stands there.
    pub(super) fn members(&self, dot: usize) -> Option<impl Iterator<Item = (&str, &Meaning)>> {
        let Meaning::Module(module) = self.meaning_before(dot)? else { return None };
        Some(self.checker.exports(module))
    }

    /// The meaning of the name before the `.` at index `dot`, unless that name is a field itself.
    fn meaning_before(&self, dot: usize) -> Option<Meaning> {
        let index = dot.checked_sub(1)?;
        if self.kind_at(index.wrapping_sub(1)) == Some(&TokenKind::Dot) {
            return None;
        }
        self.meaning_at(index)
    }
}
