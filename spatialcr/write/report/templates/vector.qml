<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis version="3.22" styleCategories="Symbology|Labeling" labelsEnabled="{{ 1 if caption else 0 }}">
{# The plugin restyles a layer of one symbol by replacing that symbol, so such a layer must not have rules. #}
  <renderer-v2 type="{{ 'RuleRenderer' if rules | length > 1 else 'singleSymbol' }}">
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
          <data_defined_properties>
            <Option type="Map">
              <Option name="properties" type="Map">
                <Option name="enabled" type="Map">
                  <Option name="active" type="bool" value="true"/>
                  <Option name="expression" type="QString" value="coalesce({{ rule.expression }}, FALSE)"/>
                  <Option name="type" type="int" value="3"/>
                </Option>
              </Option>
              <Option name="type" type="QString" value="collection"/>
            </Option>
          </data_defined_properties>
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
