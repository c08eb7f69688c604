<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis version="3.22" styleCategories="Symbology|Labeling" labelsEnabled="{{ 1 if caption else 0 }}">
  <renderer-v2 type="RuleRenderer">
    <rules key="root">
{% for rule in rules %}
      <rule key="rule-{{ loop.index0 }}" symbol="{{ loop.index0 }}" label="{{ rule.label }}" filter="{{ rule.expression }}"/>
{% endfor %}
    </rules>
    <symbols>
{% for rule in rules %}
      <symbol name="{{ loop.index0 }}" type="{{ rule.symbol }}" alpha="1">
        <layer class="Simple{{ rule.symbol | capitalize }}" enabled="1">
          <Option type="Map">
{% for name, value in rule.properties.items() %}
            <Option name="{{ name }}" type="QString" value="{{ value }}"/>
{% endfor %}
          </Option>
        </layer>
      </symbol>
{% endfor %}
    </symbols>
  </renderer-v2>
{% if caption %}
  <labeling type="simple">
    <settings>
      <text-style fieldName="{{ caption }}" isExpression="1" fontSize="10" fontWeight="50" textColor="31,41,51,255" textOpacity="1">
        <text-buffer bufferDraw="1" bufferSize="1" bufferColor="255,255,255,255" bufferOpacity="1"/>
      </text-style>
      <placement placement="4"/>
      <rendering drawLabels="1"/>
    </settings>
  </labeling>
{% endif %}
</qgis>
