// For the script of the page that `access` writes.
const { configs } = require("@eslint/js");
const { browser } = require("globals");

module.exports = [configs.recommended, { languageOptions: { sourceType: "script", globals: browser } }];
