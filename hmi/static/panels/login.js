// The form that stands before everything else when security is on.

import { ask } from "../core/api.js";
import { Refusal } from "../core/controls.js";
import { h } from "../core/dom.js";

export function login(proceed) {
  const user = h("input", { autocomplete: "username", autocapitalize: "none", required: true });
  const password = h("input", { type: "password", autocomplete: "current-password", required: true });
  const submit = h("button", {}, "Log in");
  const refusal = new Refusal();
  async function onsubmit(event) {
    event.preventDefault();
    refusal.show();
    submit.disabled = true;
    const { refused } = await ask("login", { user: user.value.trim(), password: password.value });
    if (refusal.show(refused)) return proceed();
    submit.disabled = false;
    password.select();
  }
  return h("form.panel.login", { onsubmit },
    h("h1", {}, h("img", { src: "images/icon.svg", alt: "" }), "Exotherm"),
    h("label", {}, "User", user),
    h("label", {}, "Password", password),
    submit,
    refusal.element);
}
