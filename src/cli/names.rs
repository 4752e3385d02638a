//! Letting `bad` find a column named `BAD`.
//!
//! DataFusion lowers unquoted names. When it then misses a column that exists in another letter
//! case, that name is given the column's spelling and the statement is planned again, so a name
//! that resolves as it is never changes its meaning.

use std::collections::HashMap;
use std::ops::ControlFlow;

use datafusion::common::{Column, DataFusionError, SchemaError};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::{CopyToSource, Statement};
use datafusion::sql::sqlparser::ast::{
    ExcludeSelectItem, Expr, Ident, JoinConstraint, JoinOperator, ObjectName, ObjectNamePart,
    Select, SelectItem, VisitMut, VisitorMut,
};

use super::failure::Result;
use crate::udf::param::find_name;

/// A plan, and how the statement spelt the columns that were respelt.
pub struct Planned {
    pub plan: LogicalPlan,
    pub as_typed: HashMap<String, String>,
}

pub async fn plan(state: &SessionState, mut statement: Statement) -> Result<Planned> {
    let mut as_typed = HashMap::new();
    loop {
        let error = match state.statement_to_plan(statement.clone()).await {
            Ok(plan) => return Ok(Planned { plan, as_typed }),
            Err(error) => error,
        };
        let mut respelt = false;
        for cause in error.iter() {
            let DataFusionError::SchemaError(cause, _) = cause.find_root() else { continue };
            let SchemaError::FieldNotFound { field, valid_fields } = &**cause else { continue };
            let Some(spelling) = spelling(field, valid_fields) else { continue };
            // The one name that the error points at, or else each that is spelt so.
            for pointed in [true, false] {
                let mut visitor =
                    Respell { missed: field, spelling, pointed, typed: None, has_wildcard: false };
                visit(&mut statement, &mut visitor);
                if let Some(typed) = visitor.typed {
                    as_typed.extend((!visitor.has_wildcard).then(|| (spelling.to_owned(), typed)));
                    respelt = true;
                    break;
                }
            }
        }
        if !respelt {
            return Err(error.into());
        }
    }
}

fn spelling<'a>(missed: &Column, valid: &'a [Column]) -> Option<&'a str> {
    let in_scope = valid.iter().filter(|column| {
        missed.relation.is_none()
            || column.relation.as_ref().map(|it| it.table())
                == missed.relation.as_ref().map(|it| it.table())
    });
    let mut names: Vec<_> = in_scope.map(Column::name).collect();
    names.sort_unstable();
    names.dedup();
    find_name(names.iter().copied(), &missed.name)
        .map(|position| names[position])
        .filter(|&name| name != missed.name)
}

fn visit(statement: &mut Statement, visitor: &mut Respell) {
    match statement {
        Statement::Statement(statement) => {
            let _ = statement.visit(visitor);
        }
        Statement::Explain(explain) => visit(&mut explain.statement, visitor),
        Statement::CopyTo(copy) => {
            if let CopyToSource::Query(query) = &mut copy.source {
                let _ = query.visit(visitor);
            }
        }
        Statement::CreateExternalTable(_) | Statement::Reset(_) => {}
    }
}

struct Respell<'a> {
    missed: &'a Column,
    spelling: &'a str,
    pointed: bool,
    /// How a name that was changed had been written.
    typed: Option<String>,
    has_wildcard: bool,
}

impl Respell<'_> {
    fn respell(&mut self, name: &mut Ident) {
        let at = (name.span.end.line, name.span.end.column);
        let pointed_at =
            self.missed.spans().iter().any(|span| (span.end.line, span.end.column) == at);
        if name.quote_style.is_none()
            && name.value.to_ascii_lowercase() == self.missed.name
            && pointed_at == self.pointed
        {
            self.typed = Some(std::mem::replace(&mut name.value, self.spelling.to_owned()));
            name.quote_style = Some('"');
        }
    }

    fn respell_all(&mut self, names: &mut [ObjectName]) {
        for name in names {
            if let Some(ObjectNamePart::Identifier(name)) = name.0.last_mut() {
                self.respell(name);
            }
        }
    }
}

impl VisitorMut for Respell<'_> {
    type Break = ();

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<()> {
        match expr {
            Expr::Identifier(name) => self.respell(name),
            Expr::CompoundIdentifier(names) => {
                names.last_mut().into_iter().for_each(|name| self.respell(name))
            }
            _ => {}
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &mut Select) -> ControlFlow<()> {
        for item in &mut select.projection {
            if let SelectItem::Wildcard(options) | SelectItem::QualifiedWildcard(_, options) = item
            {
                self.has_wildcard = true;
                match &mut options.opt_exclude {
                    Some(ExcludeSelectItem::Single(name)) => {
                        self.respell_all(std::slice::from_mut(name))
                    }
                    Some(ExcludeSelectItem::Multiple(names)) => self.respell_all(names),
                    None => {}
                }
            }
        }
        for join in select.from.iter_mut().flat_map(|table| &mut table.joins) {
            use JoinOperator::{FullOuter, Inner, Join, Left, LeftOuter, Right, RightOuter};
            if let Join(on) | Inner(on) | Left(on) | LeftOuter(on) | Right(on) | RightOuter(on)
            | FullOuter(on) = &mut join.join_operator
                && let JoinConstraint::Using(names) = on
            {
                self.respell_all(names);
            }
        }
        ControlFlow::Continue(())
    }
}
