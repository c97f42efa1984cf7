//! `[[allow]]` and `[[deny]]`.

use super::Loader;
use super::conditions::{Conditions, condition_names};
use super::reader::{Table, Value};
use crate::policy::keys::{ConditionKey, Key, RuleKey, SwitchKey};
use crate::policy::problem::Problem;
use crate::policy::{Condition, Effect, Rule, Switches};

impl Loader<'_> {
    pub(super) fn rules(&mut self, value: &Value, effect: Effect, switches: Switches, rules: &mut Vec<Rule>) {
        for value in self.reader.tables(value) {
            self.counts[effect as usize] += 1;
            let Some(table) = self.reader.table(value) else { continue };
            let mut rule = Rule { effect, switches, span: self.reader.in_file(value.span()), ..Rule::default() };
            self.fill(&mut rule, table);
            if rule.name.is_empty() {
                rule.name = format!("{} #{}", effect.word(), self.counts[effect as usize]);
            }
            rules.push(rule);
        }
    }

    fn fill(&mut self, rule: &mut Rule, table: &Table) {
        let (position, unless_position) = rule.effect.positions();
        let mut conditions = Conditions::new(position, table.len());
        let (mut anyone, mut expires_span, mut has_unknown_key) = (None, 0..0, false);
        for (name, value) in table {
            if let Some(key) = RuleKey::parse(name.get_ref()) {
                match key {
                    RuleKey::Name => rule.name = self.reader.name(value).unwrap_or_default(),
                    RuleKey::Message => rule.message = self.reader.text(value),
                    RuleKey::Starts => rule.starts = self.reader.time(value),
                    RuleKey::Expires => (rule.expires, expires_span) = (self.reader.time(value), value.span()),
                    RuleKey::Unless => rule.unless = self.unless(value, unless_position),
                    RuleKey::Anyone => {
                        self.reader.only_true(value);
                        anyone = Some(name.span());
                    }
                }
            } else if let Some(key) = SwitchKey::parse(name.get_ref()) {
                if key == SwitchKey::AllowForks && rule.effect == Effect::Deny {
                    self.reader.error(name.span(), Problem::ForksOnDeny);
                }
                self.switch(key, value, &mut rule.switches);
            } else if !self.condition(name.get_ref(), value, &mut conditions) {
                self.reader.unknown_key(name, condition_names().chain(RuleKey::names()).chain(SwitchKey::names()));
                has_unknown_key = true;
            }
        }
        rule.conditions = conditions.finish();

        if rule.starts.zip(rule.expires).is_some_and(|(starts, expires)| expires <= starts) {
            self.reader.error(expires_span, Problem::NeverInForce);
        }
        let names_people = rule.conditions.iter().any(Condition::names_people);
        let has_condition = !rule.conditions.is_empty()
            || [RuleKey::Unless.name(), ConditionKey::Env.name()].into_iter().any(|key| table.contains_key(key));
        match (anyone, rule.effect) {
            (Some(span), _) if rule.creator().is_some() => self.reader.error(span, Problem::AnyoneBesidePeople),
            // A misspelt key is reported already, and may be the one that seems to be missing.
            _ if has_unknown_key => {}
            (None, Effect::Allow) if !names_people => self.reader.error(rule.span.clone(), Problem::NobodyNamed),
            (None, Effect::Deny) if !has_condition => self.reader.error(rule.span.clone(), Problem::NoCondition),
            _ => {}
        }
    }

    pub(super) fn switch(&mut self, key: SwitchKey, value: &Value, switches: &mut Switches) {
        *match key {
            SwitchKey::AllowUnverified => &mut switches.allow_unverified,
            SwitchKey::AllowForks => &mut switches.allow_forks,
            SwitchKey::AllowSelfApproval => &mut switches.allow_self_approval,
        } = self.reader.boolean(value).unwrap_or_default();
    }
}
